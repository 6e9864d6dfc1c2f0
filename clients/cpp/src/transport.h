#ifndef DEPCACHE_CLIENTS_CPP_SRC_TRANSPORT_H_
#define DEPCACHE_CLIENTS_CPP_SRC_TRANSPORT_H_

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "clients/cpp/src/backlog.h"
#include "clients/cpp/src/batcher.h"
#include "clients/cpp/src/lease_keeper.h"
#include "clients/cpp/src/near/near_cache.h"
#include "clients/cpp/src/route.h"
#include "clients/cpp/src/router.h"
#include "protos/rpcs.h"

namespace depcache::internal {

// Carries requests to the cache, batched or unary, by the best route that
// works. Thread-safe.
class Transport {
 public:
  // The server refuses a read of more keys.
  static constexpr size_t kMaxKeys = 10'000;

  using Result = absl::StatusOr<v1::OperationResult>;

  Transport(Dialer dialer, std::vector<std::string> addresses,
            const ClientOptions& options);

  // Returns when the last callback has run. Must precede destruction.
  void Close();

  template <typename In, typename Rpc = rpc::Taking<In>>
  absl::StatusOr<typename Rpc::Response> Unary(const In& request,
                                               Timeout timeout) {
    typename Rpc::Response response;
    absl::Status status = Attempt({Rpc::kPath, request, response},
                                  PlanOf(request), DeadlineOf(timeout));
    if (status.ok()) return response;
    if constexpr (Rpc::kRoute == rpc::Route::kInvalidation) {
      if (IsOutage(status)) backlog_.Keep(request);
    }
    return status;
  }

  // Runs an operation that does not wait for the disk, in a shared message
  // where it can.
  Result Run(v1::Operation operation, Timeout timeout);
  void RunAsync(v1::Operation operation, Timeout timeout,
                std::function<void(Result)> done);
  // The same for several at once, which may run in any order.
  std::vector<Result> RunAll(std::vector<v1::Operation> operations,
                             Timeout timeout);

  absl::StatusOr<v1::BatchResponse> Batch(const v1::BatchRequest& request,
                                          Timeout timeout);
  // Runs `task` where the callbacks of RunAsync run.
  void Post(std::function<void()> task);

  // Whether FindCopy may find anything now.
  bool CopiesAnswer() const;
  std::optional<GetResult> FindCopy(std::string_view key);
  NearCounters CountCopies();

  // The indexes of `keys`, in groups that each go one way.
  std::vector<std::vector<size_t>> GroupByOwner(
      const std::vector<std::string>& keys);

  absl::StatusOr<bool> CheckHealth(Timeout timeout);

  Deadline DeadlineOf(Timeout timeout) const {
    return DeadlineAfter(timeout.value_or(timeout_));
  }
  const Dialer& dialer() const { return dialer_; }
  Route& entry() { return *entry_; }
  LeaseKeeper& leases() { return leases_; }

 private:
  struct MarkedCall;
  class BlockingCall;
  struct CallbackCall;

  // How to send one request.
  struct Plan {
    // Whose owner should get it.
    std::optional<std::string_view> key{};
    bool repeatable = false;
    // Whether it waits to be sent even during an outage. If it is repeatable
    // too, it is repeated until its deadline.
    bool persistent = false;
  };

  template <typename In>
  static Plan PlanOf(const In& request) {
    using Rpc = rpc::Taking<In>;
    Plan plan{.repeatable = rpc::MayRepeat(request),
              .persistent = Rpc::kRoute == rpc::Route::kInvalidation ||
                            std::is_same_v<Rpc, rpc::Delete>};
    if constexpr (Rpc::kRoute == rpc::Route::kKey) {
      plan.key = request.key();
    } else if constexpr (Rpc::kRoute == rpc::Route::kKeys) {
      if (!request.keys().empty()) plan.key = request.keys(0);
    }
    return plan;
  }
  static Plan PlanOf(const v1::Operation& operation);

  std::shared_ptr<Route> ShortcutFor(std::optional<std::string_view> key);
  int RepeatsOf(const Plan& plan, bool has_shortcut) const;
  // Adds to `repeated` each time that it sends the request again.
  absl::Status Attempt(const Request& request, const Plan& plan,
                       Deadline deadline, int* repeated = nullptr);
  void RunUnary(Call& call);
  // Readies `call`, and tells whether a blocking caller should use the batcher.
  bool Prepare(MarkedCall& call, v1::Operation operation, Deadline deadline);

  const Dialer dialer_;
  const Duration timeout_;
  const bool batching_;
  // To the addresses that the user gave.
  const std::shared_ptr<Route> entry_;
  Backlog backlog_;
  Router router_;
  Batcher batcher_;
  LeaseKeeper leases_;
  // Null without near_bytes.
  const std::unique_ptr<NearCache> near_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_TRANSPORT_H_
