#ifndef DEPCACHE_CLIENTS_CPP_SRC_TRANSPORT_H_
#define DEPCACHE_CLIENTS_CPP_SRC_TRANSPORT_H_

#include <functional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "clients/cpp/src/batcher.h"
#include "clients/cpp/src/connection.h"

namespace depcache::internal {

// Whether a call that may have reached the server can be sent once more.
enum class Repeat : bool { kNever, kSafe };

// Carries requests to the server, batched or unary. Thread-safe.
class Transport {
 public:
  template <typename Request, typename Response>
  using Method = grpc::Status (v1::CacheService::Stub::*)(grpc::ClientContext*,
                                                          const Request&,
                                                          Response*);
  using Result = absl::StatusOr<v1::OperationResult>;

  Transport(Connection connection, const ClientOptions& options);

  template <typename Request, typename Response>
  absl::StatusOr<Response> Unary(Method<Request, Response> method,
                                 const Request& request, Repeat repeat,
                                 Timeout timeout) {
    Response response;
    absl::Status status =
        Attempt(repeat, timeout, [&](Turn turn, grpc::ClientContext& context) {
          return (connection_.stub(turn).*method)(&context, request, &response);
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

  absl::Status Attempt(
      Repeat repeat, Timeout timeout,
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
