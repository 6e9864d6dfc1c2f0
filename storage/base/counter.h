#ifndef DEPCACHE_STORAGE_BASE_COUNTER_H_
#define DEPCACHE_STORAGE_BASE_COUNTER_H_

#include <atomic>

#include "storage/base/names.h"

namespace depcache::storage {

// The logical counter that orders writes and invalidations in memory, and
// gives items their versions. The version store reserves ranges of it on disk,
// so that no value is shown twice, even after a crash. In a cluster it runs
// through ranges that no other member has. Thread-safe.
class alignas(64) Counter {
 public:
  // Continues after `last`, with no values reserved.
  void StartAfter(Version last) {
    last_ = last;
    reserved_ = last;
  }
  // Requires: `limit` is synced to disk.
  void ReserveUpTo(Version limit) { reserved_ = limit; }
  // From now on, items get only versions above `after` and up to `last`.
  // Requires: no item is getting one meanwhile.
  void MoveToRange(Version after, Version last) {
    for (Version now = last_;
         now < after && !last_.compare_exchange_weak(now, after);) {
    }
    range_end_ = last;
  }

  Version Next() { return ++last_; }
  Version last() const { return last_; }
  Version reserved() const { return reserved_; }
  // Zero without a range.
  Version range_end() const { return range_end_; }
  // The greatest version that an item may get.
  Version limit() const { return range_end_ != 0 ? range_end() : reserved(); }

 private:
  std::atomic<Version> last_ = 0;
  std::atomic<Version> reserved_ = 0;
  std::atomic<Version> range_end_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_COUNTER_H_
