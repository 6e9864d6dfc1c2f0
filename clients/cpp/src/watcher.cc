#include "depcache/watcher.h"

#include <algorithm>
#include <atomic>
#include <memory>
#include <thread>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "clients/cpp/src/convert.h"
#include "clients/cpp/src/fork.h"
#include "clients/cpp/src/transport.h"
#include "depcache/client.h"

namespace depcache {
namespace internal {
namespace {

// A watch sends nothing, so only a probe can find that its connection is dead.
constexpr Duration kLongestQuiet = std::chrono::seconds(5);

// One Watch call. It always has one operation pending, until it has ended.
class WatchStream {
 public:
  WatchStream(LinkPtr link, const v1::WatchRequest& request)
      : link_(std::move(link)),
        stub_(v1::CacheService::NewStub(link_->channel)) {
    link_->Authorize(context_);
    rpc_ = stub_->AsyncWatch(&context_, request, &events_, &started_);
  }
  ~WatchStream() {
    context_.TryCancel();
    Drain(events_);
  }

  const LinkPtr& link() const { return link_; }

  // Nothing if no message has come by `deadline`. An error is the stream's end.
  absl::StatusOr<std::optional<v1::WatchResponse>> Read(Deadline deadline) {
    void* tag = nullptr;
    bool ok = false;
    while (events_.AsyncNext(&tag, &ok, ToTimespec(deadline)) ==
           grpc::CompletionQueue::GOT_EVENT) {
      if (tag == &status_) return EndOfStream(status_);
      if (!ok) {
        rpc_->Finish(&status_, &status_);
        continue;
      }
      std::optional message(std::exchange(response_, {}));
      rpc_->Read(&response_, &response_);
      if (tag == &response_) return message;
    }
    return std::optional<v1::WatchResponse>();
  }

 private:
  const LinkPtr link_;
  const std::unique_ptr<v1::CacheService::Stub> stub_;
  grpc::CompletionQueue events_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncReader<v1::WatchResponse>> rpc_;
  // The addresses of these three are the tags of their operations.
  char started_ = 0;
  v1::WatchResponse response_;
  grpc::Status status_;
};

class ReconnectingWatcher final : public Watcher {
 public:
  ReconnectingWatcher(Transport& transport, const ClientOptions& options,
                      v1::WatchRequest request)
      : transport_(transport),
        options_(options),
        request_(std::move(request)) {}
  ~ReconnectingWatcher() override {
    if (Forked()) std::ignore = stream_.release();
  }

  // Waits for the server's first message.
  absl::Status Begin(Deadline deadline);
  absl::StatusOr<v1::WatchResponse> Next(std::optional<Duration> wait) override;
  void Cancel() override { cancelled_ = true; }

 private:
  using Step = absl::StatusOr<std::optional<v1::WatchResponse>>;

  static BackOff NewBackOff() {
    return {std::chrono::milliseconds(20), std::chrono::seconds(1)};
  }

  // Reads, after opening a stream if there is none. An error ends the stream.
  Step Advance(Deadline deadline, bool persistent);
  bool StillAnswers();

  Transport& transport_;
  const ClientOptions& options_;
  const v1::WatchRequest request_;
  std::atomic<bool> cancelled_ = false;
  std::unique_ptr<WatchStream> stream_;
  // Whether `stream_` has had its first message.
  bool begun_ = false;
  Deadline probe_at_;
  Deadline reopen_at_;
  BackOff back_off_ = NewBackOff();
  absl::Status final_;
};

ReconnectingWatcher::Step ReconnectingWatcher::Advance(Deadline deadline,
                                                       bool persistent) {
  Route& entry = transport_.entry();
  if (!stream_) {
    absl::StatusOr<LinkPtr> link = entry.Await(deadline, persistent);
    if (!link.ok()) return persistent ? Step(std::nullopt) : link.status();
    stream_ = std::make_unique<WatchStream>(*std::move(link), request_);
    probe_at_ = DeadlineAfter(entry.patience());
  }
  Step step = stream_->Read(std::min(deadline, probe_at_));
  if (step.ok() && !step->has_value()) {
    if (Now() < probe_at_) return step;
    if (!StillAnswers()) {
      step = absl::UnavailableError("the server has stopped answering");
    }
  }
  probe_at_ = DeadlineAfter(kLongestQuiet);
  if (absl::IsUnavailable(step.status())) entry.Doubt(stream_->link());
  if (!step.ok()) stream_ = nullptr;
  return step;
}

bool ReconnectingWatcher::StillAnswers() {
  return Probe({.dialer = transport_.dialer(),
                .known = stream_->link(),
                .addresses = {},
                .patience = transport_.entry().patience(),
                .timeout = options_.timeout,
                .any_answer_will_do = true,
                .cancelled = cancelled_})
                 .link != nullptr ||
         cancelled_;
}

absl::Status ReconnectingWatcher::Begin(Deadline deadline) {
  DEPCACHE_RETURN_IF_ERROR(CheckNotForked());
  int repeats = transport_.entry().addresses();
  while (!begun_) {
    const Step step = Advance(deadline, /*persistent=*/false);
    if (!step.ok() && (!absl::IsUnavailable(step.status()) || repeats-- == 0)) {
      return step.status();
    }
    begun_ = step.ok() && step->has_value();
    if (!begun_ && Now() >= deadline) {
      return absl::DeadlineExceededError("the server did not answer in time");
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<v1::WatchResponse> ReconnectingWatcher::Next(
    std::optional<Duration> wait) {
  DEPCACHE_RETURN_IF_ERROR(CheckNotForked());
  const Deadline deadline = wait ? DeadlineAfter(*wait) : kNever;
  do {
    if (cancelled_) final_ = absl::CancelledError("the watch was cancelled");
    if (!final_.ok()) {
      stream_ = nullptr;
      return final_;
    }
    const Deadline slice = std::min(deadline, DeadlineAfter(kWaitSlice));
    if (Now() < reopen_at_) {
      std::this_thread::sleep_until(std::min(slice, reopen_at_));
      continue;
    }
    Step step = Advance(slice, /*persistent=*/true);
    if (step.ok() && step->has_value()) {
      v1::WatchResponse& message = **step;
      // Only now is the gap closed, so that the caller can make up for it.
      if (!std::exchange(begun_, true)) message.set_missed(true);
      back_off_ = NewBackOff();
      if (message.missed() || message.invalidations_size() > 0) {
        return std::move(message);
      }
    } else if (IsOutage(step.status())) {
      reopen_at_ = DeadlineAfter(back_off_.Next());
      if (std::exchange(begun_, false)) {
        options_.on_warning(
            absl::StrCat("the watch was interrupted, and will resume: ",
                         EscapeControls(std::string(step.status().message()))));
      }
    } else {
      final_ = step.status();
    }
  } while (!final_.ok() || Now() < deadline);
  return absl::DeadlineExceededError("no invalidation came in time");
}

}  // namespace
}  // namespace internal

absl::StatusOr<v1::WatchResponse> Watcher::Next() { return Next(std::nullopt); }

absl::StatusOr<std::unique_ptr<Watcher>> Client::Watch(
    const WatchOptions& options) {
  v1::WatchRequest request;
  DEPCACHE_RETURN_IF_ERROR(
      internal::Put("prefix", options.prefix, request.mutable_prefix()));
  auto watcher = std::make_unique<internal::ReconnectingWatcher>(
      *transport_, options_, std::move(request));
  DEPCACHE_RETURN_IF_ERROR(
      watcher->Begin(transport_->DeadlineOf(options.timeout)));
  return std::unique_ptr<Watcher>(std::move(watcher));
}

}  // namespace depcache
