#include "clients/cpp/src/transport.h"

#include <semaphore.h>

#include <algorithm>
#include <map>
#include <thread>
#include <utility>

#include "clients/cpp/src/fork.h"
#include "common/status_macros.h"

namespace depcache::internal {
namespace {

// A larger operation gains nothing from company, and would delay it.
constexpr size_t kMaxSharedBytes = size_t{256} << 10;

}  // namespace

// Once it is prepared, it must end with TakeResult.
struct Transport::MarkedCall : Call {
  Result TakeResult() {
    if (!status.ok()) result.Clear();
    if (near != nullptr) near->NoteResult(operation, result, marks);
    if (const int lost = repeated + (status.ok() ? 0 : 1);
        lost > 0 && !marks.empty()) {
      marks.front().holder->CountLostAnswers(lost * std::ssize(marks));
    }
    if (!status.ok()) return std::move(status);
    return std::move(result);
  }

  NearCache* near = nullptr;
  NearCache::Marks marks;

 protected:
  ~MarkedCall() = default;
};

// Unlike std::binary_semaphore, a POSIX semaphore does not spin, and its waiter
// may destroy it as soon as it wakes.
class Transport::BlockingCall final : public MarkedCall {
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

struct Transport::CallbackCall final : MarkedCall {
  void Done() override {
    done(TakeResult());
    delete this;
  }

  std::function<void(Transport::Result)> done;
};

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
      leases_(*this),
      near_(options.near_bytes > 0
                ? std::make_unique<NearCache>(dialer_, options)
                : nullptr) {}

// Each part closes before those that it uses.
void Transport::Close() {
  if (near_) near_->Close();
  leases_.Close();
  batcher_.Close();
  entry_->Close();
  router_.Close();
  backlog_.Close();
}

Transport::Result Transport::Run(v1::Operation operation, Timeout timeout) {
  BlockingCall call;
  if (!Prepare(call, std::move(operation), DeadlineOf(timeout)) || !batching_) {
    RunUnary(call);
  } else {
    Call* const calls[] = {&call};
    batcher_.Submit(calls);
    call.Wait();
  }
  return call.TakeResult();
}

void Transport::RunAsync(v1::Operation operation, Timeout timeout,
                         std::function<void(Result)> done) {
  if (Forked()) return done(CheckNotForked());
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
    if (batched[i]) {
      calls[i].Wait();
    } else {
      RunUnary(calls[i]);
    }
    results[i] = calls[i].TakeResult();
  }
  return results;
}

absl::StatusOr<v1::BatchResponse> Transport::Batch(
    const v1::BatchRequest& request, Timeout timeout) {
  if (!near_ || Forked()) return Unary(request, timeout);
  for (const v1::Operation& operation : request.operations()) {
    near_->NoteSending(operation);
  }
  absl::StatusOr<v1::BatchResponse> response = Unary(request, timeout);
  if (response.ok() && response->results_size() == request.operations_size()) {
    for (int i = 0; i < request.operations_size(); ++i) {
      near_->NoteResult(request.operations(i), response->results(i));
    }
  }
  return response;
}

void Transport::Post(std::function<void()> task) {
  auto* const call = new CallbackCall;
  call->done = [task = std::move(task)](const Result&) { task(); };
  call->answered = true;
  Call* const calls[] = {call};
  batcher_.Submit(calls);
}

bool Transport::CopiesAnswer() const {
  // No server recalls for an invalidation that has not reached it.
  return near_ && !Forked() && backlog_.empty();
}

std::optional<GetResult> Transport::FindCopy(std::string_view key) {
  return CopiesAnswer() ? near_->Find(key) : std::nullopt;
}

NearCounters Transport::CountCopies() {
  return near_ && !Forked() ? near_->Counters() : NearCounters();
}

std::vector<std::vector<size_t>> Transport::GroupByOwner(
    const std::vector<std::string>& keys) {
  // The server would not see that there are too many if they were split.
  const bool split = keys.size() <= kMaxKeys && !Forked();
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

bool Transport::Prepare(MarkedCall& call, v1::Operation operation,
                        Deadline deadline) {
  call.operation = std::move(operation);
  // Attempt refuses it.
  if (Forked()) return false;
  const Plan plan = PlanOf(call.operation);
  call.deadline = deadline;
  call.shortcut = ShortcutFor(plan.key);
  call.repeats = RepeatsOf(plan, call.shortcut != nullptr);
  call.persistent = plan.persistent;
  if (near_) {
    call.near = near_.get();
    near_->NoteSending(call.operation);
    call.marks = near_->AskForHolds(call.operation,
                                    call.shortcut ? *call.shortcut : *entry_);
  }
  call.bytes = call.operation.ByteSizeLong();
  return call.bytes <= kMaxSharedBytes && !Batcher::OnBatcherThread();
}

void Transport::RunUnary(Call& call) {
  const v1::Operation& operation = call.operation;
  call.status = rpc::VisitKind(
      operation.kind_case(),
      [&]<typename Rpc>(Rpc) {
        return Attempt({Rpc::kPath, Rpc::In(operation), Rpc::In(call.result)},
                       PlanOf(operation), call.deadline, &call.repeated);
      },
      [] { return absl::InternalError("the operation is empty"); });
}

absl::Status Transport::Attempt(const Request& request, const Plan& plan,
                                Deadline deadline, int* repeated) {
  DEPCACHE_RETURN_IF_ERROR(CheckNotForked());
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
    if (repeated != nullptr) ++*repeated;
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
