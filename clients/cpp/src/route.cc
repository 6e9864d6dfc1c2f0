#include "clients/cpp/src/route.h"

#include <algorithm>
#include <random>
#include <utility>

namespace depcache::internal {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

constexpr Duration kMaxPatience = milliseconds(500);
// A new connection is tried this often while the server is silent. Every fourth
// gets longer, or one that is slow to make would never be made.
constexpr Duration kProbeTimeout = seconds(2);
constexpr Duration kLongProbeTimeout = seconds(5);

}  // namespace

Route::Route(const Dialer& dialer, Options options)
    : dialer_(dialer),
      options_(std::move(options)),
      patience_(std::min(options_.timeout / 4, kMaxPatience)),
      link_(dialer.Dial(
          options_.addresses[std::random_device{}() % addresses()])),
      back_off_(NewBackOff()),
      worker_([this] { return ProbeOnce(); }) {}

BackOff Route::NewBackOff() const {
  return {milliseconds(20), milliseconds(shortcut() ? 5000 : 500)};
}

void Route::Close() {
  {
    const Lock lock(mutex_);
    closed_ = true;
    up_ = false;
    settled_.notify_all();
  }
  worker_.Stop();
}

bool Route::Healthy() {
  const Lock lock(mutex_);
  return up_ && serving_;
}

bool Route::Down() { return !up_ && !Look().error.ok(); }

Route::View Route::Look() {
  const Lock lock(mutex_);
  return LookLocked();
}

Route::View Route::LookLocked() const {
  if (up_) return {State::kUp, link_, {}};
  if (closed_) {
    return {State::kAbsent, link_,
            absl::CancelledError("the client was destroyed")};
  }
  if (!refusal_.ok()) return {State::kAbsent, link_, refusal_};
  if (Now() < silent_from_) return {State::kProbing, link_, {}};
  return {State::kSilent, link_,
          absl::UnavailableError("the server has stopped answering")};
}

Route::View Route::Connect() {
  const Lock lock(mutex_);
  return ConnectLocked();
}

Route::View Route::ConnectLocked() {
  if (up_ && !link_->Connected()) {
    readmit_ = true;
    BeginProbing();
  }
  return LookLocked();
}

absl::StatusOr<LinkPtr> Route::Await(Deadline deadline, bool persistent) {
  const Lock lock(mutex_);
  View view = ConnectLocked();
  if (view.state == State::kSilent && !persistent) return view.error;
  for (; view.state != State::kUp; view = LookLocked()) {
    const bool late = Now() >= deadline;
    if (view.state == State::kAbsent && (late || !persistent || closed_)) {
      return view.error;
    }
    if (late) {
      return absl::DeadlineExceededError("the server did not answer in time");
    }
    settled_.wait_until(mutex_, deadline);
  }
  return view.link;
}

absl::Status Route::Send(const LinkPtr& link, const Request& request,
                         Deadline deadline, bool repeatable) {
  grpc::CompletionQueue events;
  Exchange exchange(*link, request, deadline, events);
  Deadline doubt_at = DeadlineAfter(patience_);
  bool doubted = false;
  while (NextEnded(events, std::min(doubt_at, DeadlineAfter(kWaitSlice))) ==
         nullptr) {
    // A shortcut closes when its member leaves, which may still answer.
    if ((closed_ && !shortcut()) || (repeatable && Look().link != link)) {
      exchange.Cancel();
    } else if (Now() >= doubt_at) {
      Doubt(link);
      doubted = true;
      doubt_at = DeadlineAfter(kMaxPatience);
    }
  }
  Drain(events);
  absl::Status status = exchange.status();
  if (absl::IsUnavailable(status) ||
      (absl::IsDeadlineExceeded(status) && !doubted)) {
    Doubt(link);
  }
  return status;
}

void Route::Doubt(const LinkPtr& link) {
  const Lock lock(mutex_);
  if (!up_ || link != link_) return;
  BeginProbing();
  // If the whole cluster is gone, that must not cost a timeout for each route.
  if (shortcut()) options_.fallback->Doubt(options_.fallback->Look().link);
}

void Route::Readmit() {
  const Lock lock(mutex_);
  readmit_ = true;
  if (up_) BeginProbing();
}

void Route::BeginProbing() {
  up_ = false;
  // The call that raised the doubt has mostly waited for `patience_`. By the
  // time that it fails, its caller's next one must find the route silent.
  silent_from_ = DeadlineAfter(options_.timeout / 4 * 3 - patience_);
  worker_.WakeBy(Now());
}

Deadline Route::ProbeOnce() {
  const bool choosy = addresses() > 1 && Now() >= make_do_until_;
  const Finding finding = Probe({
      .dialer = dialer_,
      .known = failed_probes_ == 0 ? Look().link : nullptr,
      .addresses = options_.addresses,
      .patience = patience_,
      .timeout = failed_probes_ % 4 == 3 ? kLongProbeTimeout : kProbeTimeout,
      .any_answer_will_do = !choosy,
      .cancelled = closed_,
  });
  if (closed_) return kNever;
  if (choosy && finding.link && !finding.serving) {
    make_do_until_ = DeadlineAfter(kMaxPatience);
  }
  const Deadline next = Settle(finding.link ? Admit(finding) : finding.error);
  options_.on_probed();
  return next;
}

absl::Status Route::Admit(const Finding& finding) {
  if (shortcut() && !finding.serving) {
    return absl::UnavailableError("the member does not serve");
  }
  bool troubled = failed_probes_ > 0;
  {
    const Lock lock(mutex_);
    troubled |= readmit_ || !serving_ || finding.link != link_;
    readmit_ = false;
    link_ = finding.link;
    serving_ = finding.serving;
  }
  absl::Status status = options_.admit(*this, finding.link, troubled);
  // Reads need not stop for a server that cannot write to its disk.
  if (!shortcut() && finding.serving && finding.link->Connected()) return {};
  return status;
}

Deadline Route::Settle(const absl::Status& outcome) {
  const Lock lock(mutex_);
  settled_.notify_all();
  if (!outcome.ok()) {
    ++failed_probes_;
    if (!refusal_.ok()) silent_from_ = Now();
    refusal_ = absl::IsDeadlineExceeded(outcome)
                   ? absl::OkStatus()
                   : absl::UnavailableError(outcome.message());
    return DeadlineAfter(back_off_.Next());
  }
  failed_probes_ = 0;
  back_off_ = NewBackOff();
  if (readmit_) return Now();
  refusal_ = absl::OkStatus();
  up_ = !closed_;
  return kNever;
}

}  // namespace depcache::internal
