#include "service/cluster/routing/cluster_watch.h"

#include <chrono>
#include <memory>
#include <optional>
#include <utility>

#include "common/status_macros.h"
#include "service/api/handlers.h"

namespace depcache::service::cluster {
namespace {

// How soon a quiet watch notices that its member has stopped serving.
constexpr std::chrono::seconds kWatchPulse{1};

// The way back to a watch, for waits that may outlast it. Thread-safe.
class WatchMailbox {
 public:
  explicit WatchMailbox(Conversation::Wake wake) : wake_(std::move(wake)) {}

  void Close() {
    const Lock lock(mutex_);
    wake_ = [] {};
  }
  void Put(absl::Status status) {
    const Lock lock(mutex_);
    status_ = std::move(status);
    wake_();
  }
  std::optional<absl::Status> Take() {
    const Lock lock(mutex_);
    return std::exchange(status_, std::nullopt);
  }

 private:
  Mutex mutex_;
  Conversation::Wake wake_ ABSL_GUARDED_BY(mutex_);
  std::optional<absl::Status> status_ ABSL_GUARDED_BY(mutex_);
};

class ClusterWatch final : public Conversation {
 public:
  ClusterWatch(LocalMember& local, std::unique_ptr<Conversation> feed,
               const Wake& wake)
      : local_(local),
        feed_(std::move(feed)),
        applied_(std::make_shared<WatchMailbox>(wake)),
        pulse_(std::make_shared<WatchMailbox>(wake)) {
    SetPulse();
  }
  ~ClusterWatch() override {
    applied_->Close();
    pulse_->Close();
  }

  absl::Status Receive(grpc::ByteBuffer& request) override {
    return feed_->Receive(request);
  }
  absl::Status EndOfInput() override { return feed_->EndOfInput(); }

  absl::StatusOr<Turn> Next(grpc::ByteBuffer& response) override {
    DEPCACHE_RETURN_IF_ERROR(local_.serving.CheckServing());
    // Between two memberships it has applied invalidations in silence.
    if (local_.serving.place().self != self_)
      return absl::UnavailableError("this member has had to join again");
    if (pulse_->Take()) SetPulse();
    if (!held_.Valid()) {
      absl::StatusOr<Turn> turn = feed_->Next(held_);
      if (!turn.ok() || *turn != Turn::kMessage) return turn;
      AwaitMembers();
    }
    const std::optional<absl::Status> applied = applied_->Take();
    if (!applied) return Turn::kNothingYet;
    DEPCACHE_RETURN_IF_ERROR(*applied);
    response.Swap(&held_);
    held_.Clear();
    return Turn::kMessage;
  }

 private:
  void SetPulse() {
    local_.applied.WhenReached(
        INT64_MAX, kWatchPulse,
        [pulse = pulse_](bool /*reached*/) { pulse->Put(absl::OkStatus()); });
  }

  // A version does not tell its revision, as the base may have risen since.
  void AwaitMembers() {
    const int64_t revision = local_.last_invalidation;
    if (!std::exchange(greeted_, true) || revision <= local_.confirmed)
      return applied_->Put(absl::OkStatus());
    Spawn(AwaitAllMembers(local_, self_, revision, local_.DeadlineForAll()),
          [applied = applied_](absl::Status status) {
            applied->Put(std::move(status));
          });
  }

  LocalMember& local_;
  const int64_t self_ = local_.serving.place().self;
  const std::unique_ptr<Conversation> feed_;
  const std::shared_ptr<WatchMailbox> applied_;
  const std::shared_ptr<WatchMailbox> pulse_;
  // The next message, while the members are asked.
  grpc::ByteBuffer held_;
  // The first message is empty.
  bool greeted_ = false;
};

}  // namespace

Opened OpenClusterWatch(LocalMember& local, Conversation::Wake wake) {
  Opened feed = Open(rpc::Watch(), local.cache, wake);
  if (!feed.ok()) return feed;
  return std::make_unique<ClusterWatch>(local, *std::move(feed), wake);
}

}  // namespace depcache::service::cluster
