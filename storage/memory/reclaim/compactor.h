#ifndef DEPCACHE_STORAGE_MEMORY_RECLAIM_COMPACTOR_H_
#define DEPCACHE_STORAGE_MEMORY_RECLAIM_COMPACTOR_H_

// Gives back the pages that survivors pin after sizes have shifted, by passing
// over the items in small steps and moving those, or their unshared tags, that
// the heap points out. A moved item is the same item in every respect.

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"

namespace depcache::storage {

struct Store;

// Thread-safe. Requires: no lock is held.
class Compactor {
 public:
  explicit Compactor(Store& store);

  // Returns whether there was anything to do.
  bool Step();
  // For writers: takes a step if the background is not keeping up.
  void HelpIfBehind();

  // Keeps steps from running while it is held.
  Mutex& mutex() ABSL_LOCK_RETURNED(mutex_) { return mutex_; }

 private:
  Store& store_;
  // A pass begins when it can free this much.
  const size_t worthwhile_pages_;
  // What the last pass could not free.
  std::atomic<size_t> stuck_pages_ = 0;

  Mutex mutex_;
  bool in_pass_ ABSL_GUARDED_BY(mutex_) = false;
  size_t shard_ ABSL_GUARDED_BY(mutex_) = 0;
  uint64_t cursor_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_RECLAIM_COMPACTOR_H_
