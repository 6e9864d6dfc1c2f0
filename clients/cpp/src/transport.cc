#include "clients/cpp/src/transport.h"

#include <semaphore.h>

#include <algorithm>
#include <map>
#include <thread>
#include <utility>

namespace depcache::internal {
namespace {

// A larger operation gains nothing from company, and would delay it.
constexpr size_t kMaxSharedBytes = size_t{256} << 10;
// The server refuses a larger request, and would not see it if it were split.
constexpr size_t kMaxKeysToSplit = 10'000;

Transport::Result TakeResult(Call& call) {
  if (!call.status.ok()) return std::move(call.status);
  return std::move(call.result);
}

// Unlike std::binary_semaphore, a POSIX semaphore does not spin, and its waiter
// may destroy it as soon as it wakes.
class BlockingCall final : public Call {
 public:
  BlockingCall() { sem_init(&done_, 0, 0); }
  ~BlockingCall() { sem_destroy(&done_); }

  void Done() override { sem_post(&done_); }
  void Wait() {
    // It fails only when a signal interrupts it.
    while (sem_wait(&done_) != 0) {
    }
  }

 private:
  sem_t done_;
};

struct CallbackCall final : Call {
  void Done() override {
    done(TakeResult(*this));
    delete this;
  }

  std::function<void(Transport::Result)> done;
};

}  // namespace

Transport::Transport(Dialer dialer, std::vector<std::string> addresses,
                     const ClientOptions& options)
    : dialer_(std::move(dialer)),
      timeout_(options.timeout),
      batching_(options.batching),
      entry_(std::make_shared<Route>(
          dialer_, Route::Options{
                       .addresses = std::move(addresses),
                       .timeout = timeout_,
                       .admit =
                           [this](Route&, const LinkPtr& link, bool troubled) {
                             return troubled ? backlog_.Deliver(link)
                                             : absl::OkStatus();
                           },
                       .on_probed = [this] { batcher_.OnRouteChanged(); }})),
      backlog_(*entry_, options),
      router_(dialer_, *entry_, timeout_,
              [this] { batcher_.OnRouteChanged(); }),
      batcher_(entry_, [this](int64_t revision) { router_.Hint(revision); }),
      leases_(*this) {}

// Each part closes before those that it uses.
void Transport::Close() {
  leases_.Close();
  batcher_.Close();
  entry_->Close();
  router_.Close();
  backlog_.Close();
}

Transport::Result Transport::Run(v1::Operation operation, Timeout timeout) {
  BlockingCall call;
  if (!Prepare(call, std::move(operation), DeadlineOf(timeout)) || !batching_) {
    return RunUnary(call.operation, call.deadline);
  }
  Call* const calls[] = {&call};
  batcher_.Submit(calls);
  call.Wait();
  return TakeResult(call);
}

void Transport::RunAsync(v1::Operation operation, Timeout timeout,
                         std::function<void(Result)> done) {
  auto* const call = new CallbackCall;
  call->done = std::move(done);
  Prepare(*call, std::move(operation), DeadlineOf(timeout));
  Call* const calls[] = {call};
  batcher_.Submit(calls);
}

std::vector<Transport::Result> Transport::RunAll(
    std::vector<v1::Operation> operations, Timeout timeout) {
  std::vector<Result> results(operations.size());
  if (operations.size() == 1) {
    results[0] = Run(std::move(operations[0]), timeout);
    return results;
  }
  const Deadline deadline = DeadlineOf(timeout);
  std::vector<BlockingCall> calls(operations.size());
  std::vector<bool> batched;
  std::vector<Call*> batch;
  for (size_t i = 0; i < calls.size(); ++i) {
    batched.push_back(Prepare(calls[i], std::move(operations[i]), deadline));
    if (batched[i]) batch.push_back(&calls[i]);
  }
  if (!batch.empty()) batcher_.Submit(batch);
  for (size_t i = 0; i < calls.size(); ++i) {
    if (batched[i]) calls[i].Wait();
    results[i] = batched[i] ? TakeResult(calls[i])
                            : RunUnary(calls[i].operation, deadline);
  }
  return results;
}

std::vector<std::vector<size_t>> Transport::GroupByOwner(
    const std::vector<std::string>& keys) {
  const bool split = keys.size() <= kMaxKeysToSplit;
  std::map<std::shared_ptr<Route>, std::vector<size_t>> by_route;
  for (size_t i = 0; i < keys.size(); ++i) {
    by_route[split ? ShortcutFor(keys[i]) : nullptr].push_back(i);
  }
  std::vector<std::vector<size_t>> groups;
  for (auto& group : by_route) groups.push_back(std::move(group.second));
  return groups;
}

Transport::Plan Transport::PlanOf(const v1::Operation& operation) {
  return rpc::VisitKind(
      operation.kind_case(),
      [&]<typename Rpc>(Rpc) { return PlanOf(Rpc::In(operation)); },
      [] { return Plan(); });
}

std::shared_ptr<Route> Transport::ShortcutFor(
    std::optional<std::string_view> key) {
  // Only the entry holds calls back for the backlog, and fails them in an
  // outage.
  if (!key || !backlog_.empty() || entry_->Down()) return nullptr;
  return router_.Find(*key);
}

int Transport::RepeatsOf(const Plan& plan, bool has_shortcut) const {
  return plan.repeatable ? entry_->addresses() + (has_shortcut ? 1 : 0) : 0;
}

bool Transport::Prepare(Call& call, v1::Operation operation,
                        Deadline deadline) {
  call.operation = std::move(operation);
  const Plan plan = PlanOf(call.operation);
  call.bytes = call.operation.ByteSizeLong();
  call.deadline = deadline;
  call.shortcut = ShortcutFor(plan.key);
  call.repeats = RepeatsOf(plan, call.shortcut != nullptr);
  call.persistent = plan.persistent;
  return call.bytes <= kMaxSharedBytes && !Batcher::OnBatcherThread();
}

Transport::Result Transport::RunUnary(const v1::Operation& operation,
                                      Deadline deadline) {
  v1::OperationResult result;
  absl::Status status = rpc::VisitKind(
      operation.kind_case(),
      [&]<typename Rpc>(Rpc) {
        return Attempt({Rpc::kPath, Rpc::In(operation), Rpc::In(result)},
                       PlanOf(operation), deadline);
      },
      [] { return absl::InternalError("the operation is empty"); });
  if (!status.ok()) return status;
  return result;
}

absl::Status Transport::Attempt(const Request& request, const Plan& plan,
                                Deadline deadline) {
  const bool tireless = plan.repeatable && plan.persistent;
  std::shared_ptr<Route> shortcut = ShortcutFor(plan.key);
  int repeats = RepeatsOf(plan, shortcut != nullptr);
  BackOff back_off(std::chrono::milliseconds(10),
                   std::chrono::milliseconds(500));
  while (true) {
    Route::View view{Route::State::kAbsent, nullptr, {}};
    if (shortcut) view = shortcut->Connect();
    const bool direct = view.state == Route::State::kUp;
    const absl::StatusOr<LinkPtr> link =
        direct ? view.link : entry_->Await(deadline, plan.persistent);
    if (!link.ok()) return link.status();
    absl::Status status = (direct ? shortcut : entry_)
                              ->Send(*link, request, deadline, repeats > 0);
    if (tireless && IsOutage(status)) {
      const Deadline next = DeadlineAfter(back_off.Next());
      std::this_thread::sleep_until(std::min(next, deadline));
      if (Now() >= deadline || absl::IsDeadlineExceeded(status)) return status;
    } else if (!absl::IsUnavailable(status) || repeats-- == 0) {
      return status;
    }
    shortcut = nullptr;
  }
}

absl::StatusOr<bool> Transport::CheckHealth(Timeout timeout) {
  const Deadline deadline = DeadlineOf(timeout);
  HealthCheck check;
  absl::Status status =
      Attempt(check.request(), {.repeatable = true}, deadline);
  if (status.ok() && !check.serving() && entry_->addresses() > 1) {
    // The probe moves to a member that serves, if there is one.
    entry_->Doubt(entry_->Look().link);
    return Attempt(check.request(), {.repeatable = true}, deadline).ok() &&
           check.serving();
  }
  if (!status.ok()) return status;
  return check.serving();
}

}  // namespace depcache::internal
