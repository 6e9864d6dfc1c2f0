#ifndef DEPCACHE_STORAGE_MEMORY_RECLAIM_SWEEPER_H_
#define DEPCACHE_STORAGE_MEMORY_RECLAIM_SWEEPER_H_

#include <cstddef>
#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "storage/memory/store.h"

namespace depcache::storage {

// Finds dead items that nobody reads, by passing over the shards in small
// steps, and then retires the namespace stamps that the pass has applied. A
// pass runs only after an invalidation or once something has expired.
// Thread-safe.
class Sweeper {
 public:
  // The items or stamps that one step looks at.
  static constexpr size_t kStepSize = 256;

  struct StepResult {
    // False if there was nothing to do.
    bool worked = false;
    // The items, stamps and leases that it freed.
    size_t freed = 0;
  };

  explicit Sweeper(Store& store) : store_(store) {}

  // Requires: no lock is held.
  StepResult Step();

  // Keeps steps from running while it is held.
  Mutex& mutex() ABSL_LOCK_RETURNED(mutex_) { return mutex_; }

 private:
  size_t DropExpiredLeases();
  void ShrinkChanges() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool BeginPass() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  size_t SweepShard() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  size_t RetireStamps() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Store& store_;

  Mutex mutex_;
  // As of the last ShrinkChanges.
  Version horizon_ ABSL_GUARDED_BY(mutex_) = 0;
  bool in_pass_ ABSL_GUARDED_BY(mutex_) = false;
  // Whether this pass covers every shard, or only those with expired items.
  bool full_ ABSL_GUARDED_BY(mutex_) = false;
  // The latest full pass.
  Stamps::Sweep sweep_ ABSL_GUARDED_BY(mutex_);
  // When a namespace's grace will call for another full pass.
  Instant full_pass_due_ ABSL_GUARDED_BY(mutex_) = kNever;
  // kShardCount while retiring stamps.
  size_t shard_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t cursor_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_RECLAIM_SWEEPER_H_
