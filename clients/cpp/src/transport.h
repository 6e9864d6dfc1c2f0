#ifndef DEPCACHE_CLIENTS_CPP_SRC_TRANSPORT_H_
#define DEPCACHE_CLIENTS_CPP_SRC_TRANSPORT_H_

#include <functional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "clients/cpp/src/batcher.h"
#include "clients/cpp/src/connection.h"
#include "protos/rpcs.h"

namespace depcache::internal {

// Carries requests to the server, batched or unary. Thread-safe.
class Transport {
 public:
  using Result = absl::StatusOr<v1::OperationResult>;

  Transport(Connection connection, const ClientOptions& options);

  template <typename Request,
            typename Response = typename rpc::Taking<Request>::Response>
  absl::StatusOr<Response> Unary(const Request& request, Timeout timeout) {
    Response response;
    absl::Status status =
        Attempt(rpc::MayRepeat(request), timeout,
                [&](Turn turn, grpc::ClientContext& context) {
                  return Send(turn, context, request, response);
                });
    if (!status.ok()) return status;
    return response;
  }

  // Runs an operation that does not wait for the disk, in a shared message
  // where it can.
  Result Run(v1::Operation operation, Timeout timeout);
  void RunAsync(v1::Operation operation, Timeout timeout,
                std::function<void(Result)> done);

  absl::StatusOr<bool> CheckHealth(Timeout timeout);

  // Returns when the last callback has run.
  void Close() { batcher_.Close(); }

 private:
  using Turn = Connection::Turn;

  template <typename Request, typename Response>
  grpc::Status Send(Turn turn, grpc::ClientContext& context,
                    const Request& request, Response& response) const {
    constexpr auto kMethod =
        rpc::Taking<Request>::template kStubMethod<v1::CacheService::Stub>;
    return (connection_.stub(turn).*kMethod)(&context, request, &response);
  }
  absl::Status Attempt(
      bool may_repeat, Timeout timeout,
      absl::FunctionRef<grpc::Status(Turn, grpc::ClientContext&)> send);
  Result RunUnary(const v1::Operation& operation, Timeout timeout);
  void Submit(Call& call, Timeout timeout);

  const Connection connection_;
  const Duration timeout_;
  const bool batching_;
  Batcher batcher_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_TRANSPORT_H_
