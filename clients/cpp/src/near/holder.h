#ifndef DEPCACHE_CLIENTS_CPP_SRC_NEAR_HOLDER_H_
#define DEPCACHE_CLIENTS_CPP_SRC_NEAR_HOLDER_H_

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "common/mutex.h"
#include "depcache/options.h"
#include "depcache/v1/cache.pb.h"

namespace depcache::internal {

// The time since the machine started. Unlike the steady clock, it goes on while
// the machine is suspended, as the server's does.
using BootTime = Duration;
using BootClock = BootTime (*)();
BootTime BootNow();

// When to stop relying on `time`, which the server granted in its answer to a
// message that left at `sent`.
BootTime EndOfGrant(BootTime sent, const google::protobuf::Duration& time);

// What one Hold call shares with the copies that it covers: how long they may
// be used, and what the server has yet to hear of them. Thread-safe.
class Holder {
 public:
  // The protocol's limit on each list of a message.
  static constexpr size_t kMaxListed = 10'000;
  static constexpr size_t kManyReleases = 256;
  static constexpr int64_t kFewLostHolds = 256;

  // `on_many_releases` runs under a lock, and never after End.
  explicit Holder(std::function<void()> on_many_releases)
      : on_many_releases_(std::move(on_many_releases)) {}

  // For GetRequest.holder.
  uint64_t number() const { return number_; }
  BootTime usable_until() const { return usable_until_; }
  bool HasTime(BootTime now) const { return now < usable_until(); }

  // It has no time until it has begun, and none after its end.
  void Begin(uint64_t number) { number_ = number; }
  void SetUsableUntil(BootTime time) { usable_until_ = time; }
  void End() ABSL_LOCKS_EXCLUDED(mutex_);

  // The hold must have no copy.
  void Release(uint64_t hold) ABSL_LOCKS_EXCLUDED(mutex_);
  bool HasManyReleases() ABSL_LOCKS_EXCLUDED(mutex_);
  void TakeReleases(v1::HoldRequest& request) ABSL_LOCKS_EXCLUDED(mutex_);

  // A hold whose answer was lost cannot be released, and uses up the stream's
  // share on the server. So the stream should end once those are the most.
  void CountCopies(int64_t change) { copies_ += change; }
  void CountLostAnswers(int64_t count) { lost_ += count; }
  bool HasLostMany() const {
    return lost_ > std::max(copies_.load(), kFewLostHolds);
  }

  // Lists a hold once between two calls of TakeUsed. `listed_in` belongs to its
  // copy, and starts at zero.
  void NoteUsed(uint64_t hold, uint32_t& listed_in) ABSL_LOCKS_EXCLUDED(mutex_);
  void TakeUsed(v1::HoldRequest& request) ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  const std::function<void()> on_many_releases_;
  std::atomic<uint64_t> number_ = 0;
  std::atomic<BootTime> usable_until_ = BootTime::min();
  std::atomic<uint32_t> round_ = 1;
  std::atomic<int64_t> copies_ = 0;
  std::atomic<int64_t> lost_ = 0;

  Mutex mutex_;
  bool ended_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<uint64_t> releases_ ABSL_GUARDED_BY(mutex_);
  std::vector<uint64_t> used_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_NEAR_HOLDER_H_
