#include "clients/cpp/src/near/hold_call.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "clients/cpp/src/convert.h"

namespace depcache::internal {
namespace {

constexpr Duration kLongestOpening = std::chrono::seconds(5);
constexpr Duration kLongestLeaving = std::chrono::milliseconds(500);
// Between two reports of the holds that were used or released.
constexpr Duration kReportPause = std::chrono::seconds(1);

}  // namespace

HoldCall::HoldCall(LinkPtr link, Copies& copies, BootClock clock)
    : link_(std::move(link)),
      copies_(copies),
      clock_(clock),
      holder_(std::make_shared<Holder>([this] { Wake(); })),
      first_pong_by_(clock() + kLongestOpening),
      stub_(v1::CacheService::NewStub(link_->channel)) {
  link_->Authorize(context_);
}

HoldCall::~HoldCall() {
  context_.TryCancel();
  Drain(events_);
}

absl::Status HoldCall::Run() {
  rpc_ = stub_->AsyncHold(&context_, &events_, &tags_.started);
  while (!broken_ && !stopped_ && clock_() < GiveUpAt() &&
         !holder_->HasLostMany()) {
    WriteWhatIsDue();
    Await(DeadlineAfter(NextTask() - clock_()));
  }
  const bool broke = broken_;
  holder_->End();
  copies_.DropAllOf(*holder_);
  Leave();
  return broke ? EndOfStream(status_) : absl::OkStatus();
}

void HoldCall::Stop() {
  stopped_ = true;
  Wake();
}

void HoldCall::Wake() {
  if (waking_.exchange(true)) return;
  alarm_.Set(&events_, gpr_inf_past(GPR_CLOCK_MONOTONIC), &tags_.woken);
}

BootTime HoldCall::GiveUpAt() const {
  return pongs_ == 0 ? first_pong_by_ : holder_->usable_until();
}

BootTime HoldCall::NextTask() const {
  if (!writable_) return GiveUpAt();
  return std::min({GiveUpAt(), ping_due_, report_due_});
}

void HoldCall::WriteWhatIsDue() {
  if (!writable_) return;
  const BootTime now = clock_();
  v1::HoldRequest request;
  request.set_recalled(std::exchange(recalled_, 0));
  if (now >= ping_due_) {
    request.set_ping(++ping_);
    ping_sent_ = now;
    ping_due_ = BootTime::max();
  }
  const bool reporting = now >= report_due_;
  if (reporting) {
    holder_->TakeUsed(request);
    report_due_ = now + kReportPause;
  }
  if (reporting || request.ping() != 0 || holder_->HasManyReleases()) {
    holder_->TakeReleases(request);
  }
  if (request.ByteSizeLong() > 0) Write(request);
}

void HoldCall::Write(const v1::HoldRequest& request) {
  writable_ = false;
  rpc_->Write(request, &tags_.written);
}

// Spares writers the wait for this holder's time, and learns how the stream
// ended.
void HoldCall::Leave() {
  leaving_ = true;
  if (ping_ == 0 && !broken_) return;
  v1::HoldRequest request;
  request.set_leave(true);
  bool said = false;
  const Deadline deadline = DeadlineAfter(kLongestLeaving);
  while (!finished_ && Now() < deadline) {
    if (writable_ && !broken_ && !std::exchange(said, true)) Write(request);
    Await(deadline);
  }
}

void HoldCall::Await(Deadline deadline) {
  void* tag = nullptr;
  bool ok = false;
  if (events_.AsyncNext(&tag, &ok, ToTimespec(deadline)) !=
      grpc::CompletionQueue::GOT_EVENT) {
    return;
  }
  if (tag == &tags_.woken) {
    waking_ = false;
  } else if (tag == &tags_.written) {
    writable_ = ok;
  } else if (tag == &tags_.finished) {
    finished_ = true;
  } else if (!ok) {
    broken_ = true;
    rpc_->Finish(&status_, &tags_.finished);
  } else {
    if (tag == &tags_.started) writable_ = true;
    if (tag == &tags_.read && !leaving_) OnResponse();
    rpc_->Read(&response_, &tags_.read);
  }
}

void HoldCall::OnResponse() {
  if (response_.recall() != 0) {
    copies_.Recall(*holder_, response_);
    recalled_ = response_.recall();
  }
  if (response_.holder() != 0 && pongs_ == 0) {
    holder_->Begin(response_.holder());
  }
  if (response_.pong() != 0 && response_.pong() == ping_) OnPong();
}

void HoldCall::OnPong() {
  // Once the time has run out, the server may have forgotten the holds.
  if (clock_() >= GiveUpAt()) return;
  ++pongs_;
  holder_->SetUsableUntil(EndOfGrant(ping_sent_, response_.time()));
  ping_due_ = ping_sent_ + ToDuration(response_.time()) / 3;
}

}  // namespace depcache::internal
