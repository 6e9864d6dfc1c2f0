#include "clients/cpp/src/near/hold_line.h"

#include <chrono>
#include <utility>

namespace depcache::internal {
namespace {

// A server that grants no holds will do so only after a restart.
constexpr Duration kRefusedPause = std::chrono::seconds(30);

}  // namespace

HoldLine::HoldLine(const Dialer& dialer, std::string address, Copies& copies,
                   BootClock clock,
                   std::function<void(const absl::Status&)> on_refused)
    : dialer_(dialer),
      address_(std::move(address)),
      copies_(copies),
      clock_(clock),
      on_refused_(std::move(on_refused)),
      worker_([this] { return CallOnce(); }) {}

BackOff HoldLine::NewBackOff() {
  return {std::chrono::milliseconds(20), std::chrono::seconds(2)};
}

std::shared_ptr<Holder> HoldLine::Want() {
  const Lock lock(mutex_);
  if (call_ != nullptr && call_->holder()->HasTime(clock_())) {
    return call_->holder();
  }
  if (!std::exchange(busy_, true)) worker_.WakeBy(earliest_call_);
  return nullptr;
}

bool HoldLine::Idle() {
  const Lock lock(mutex_);
  return !busy_ && Now() >= earliest_call_;
}

void HoldLine::Stop() {
  const Lock lock(mutex_);
  stopped_ = true;
  if (call_ != nullptr) call_->Stop();
}

Deadline HoldLine::CallOnce() {
  HoldCall call(dialer_.Dial(address_), copies_, clock_);
  {
    const Lock lock(mutex_);
    if (stopped_) return kNever;
    call_ = &call;
  }
  const Duration pause = PauseAfter(call, call.Run());
  const Lock lock(mutex_);
  call_ = nullptr;
  busy_ = false;
  earliest_call_ = DeadlineAfter(pause);
  return kNever;
}

Duration HoldLine::PauseAfter(const HoldCall& call,
                              const absl::Status& status) {
  if (absl::IsFailedPrecondition(status) || absl::IsUnimplemented(status)) {
    on_refused_(status);
    return kRefusedPause;
  }
  if (call.was_renewed()) back_off_ = NewBackOff();
  return back_off_.Next();
}

}  // namespace depcache::internal
