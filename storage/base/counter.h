#ifndef DEPCACHE_STORAGE_BASE_COUNTER_H_
#define DEPCACHE_STORAGE_BASE_COUNTER_H_

#include <atomic>

#include "storage/base/names.h"

namespace depcache::storage {

// The logical counter that orders writes and invalidations in memory, and
// gives items their versions. The version store reserves ranges of it on disk,
// so that no value is shown twice, even after a crash. Thread-safe.
class alignas(64) Counter {
 public:
  // Continues after `last`, with no values reserved.
  void StartAfter(Version last) {
    last_ = last;
    limit_ = last;
  }
  // Requires: `limit` is synced to disk.
  void ReserveUpTo(Version limit) { limit_ = limit; }

  Version Next() { return ++last_; }
  Version last() const { return last_; }
  Version limit() const { return limit_; }

 private:
  std::atomic<Version> last_ = 0;
  std::atomic<Version> limit_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_COUNTER_H_
