#ifndef DEPCACHE_STORAGE_OBSERVE_LARGEST_KEYS_H_
#define DEPCACHE_STORAGE_OBSERVE_LARGEST_KEYS_H_

#include <cstddef>
#include <string>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "storage/base/clock.h"
#include "storage/item_access.h"
#include "storage/observe/observations.h"

namespace depcache::storage {

struct Store;

// Goes round the keys, a piece at each report, and remembers the largest. The
// pieces are paced by the time between reports. Thread-safe.
class LargestKeys {
 public:
  explicit LargestKeys(Store& store) : store_(store) {}

  // Fills `largest` and `examined`.
  void Report(size_t length, Top& top);

 private:
  // Reads the candidates again, drops those that are not live, and sorts them.
  void Refresh(Instant now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Examine(size_t count, Instant now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Store& store_;
  Mutex mutex_;
  Instant last_report_ ABSL_GUARDED_BY(mutex_) = kLongAgo;
  ScanCursor cursor_ ABSL_GUARDED_BY(mutex_) = 0;
  bool gone_round_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<ListedKey> candidates_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_OBSERVE_LARGEST_KEYS_H_
