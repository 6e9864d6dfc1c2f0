#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_CHECKPOINTS_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_CHECKPOINTS_H_

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "storage/base/clock.h"
#include "storage/base/counter.h"
#include "storage/base/names.h"

namespace depcache::storage {

// Where the counter stood at times in the last hour, more finely for the nearer
// ones. Answers err toward the past. Thread-safe.
class Checkpoints {
 public:
  static constexpr Duration kOldest = std::chrono::hours(1);
  // Fills that take longer than this are too rare to spend memory on.
  static constexpr Duration kSlowestFill = std::chrono::minutes(1);

  Checkpoints(const Clock& clock, const Counter& counter)
      : clock_(clock), counter_(counter) {}

  // Adds a checkpoint, unless the last one is under a millisecond old. Call it
  // now and then, and after a change that a fill may soon follow.
  void Mark();

  // A value that the counter had reached `age` before `now`. Zero if that is
  // before the first checkpoint, or longer ago than kOldest.
  Version CounterAt(Instant now, Duration age) const;

  // As of the last Mark, the counter of kSlowestFill ago.
  Version horizon() const { return horizon_.load(std::memory_order_relaxed); }

 private:
  struct Checkpoint {
    Instant time = kLongAgo;
    Version counter = 0;
  };
  static constexpr size_t kRingSize = 128;
  // Each ring's checkpoints are this many times as far apart as the last one's.
  static constexpr int kStretch = 32;
  static constexpr Duration kFinestStep = std::chrono::milliseconds(1);
  // Oldest first, from `next` around.
  struct Ring {
    const Checkpoint& operator[](size_t i) const {
      return checkpoints[(next + i) % kRingSize];
    }

    std::array<Checkpoint, kRingSize> checkpoints;
    size_t next = 0;
  };

  Version CounterBefore(Instant time) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Clock& clock_;
  const Counter& counter_;
  std::atomic<Instant> next_mark_ = kLongAgo;
  std::atomic<Version> horizon_ = 0;

  mutable Mutex mutex_;
  std::array<Ring, 4> rings_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_CHECKPOINTS_H_
