#ifndef DEPCACHE_STORAGE_VERSIONS_OVERLAY_H_
#define DEPCACHE_STORAGE_VERSIONS_OVERLAY_H_

#include <atomic>
#include <cstddef>
#include <string_view>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "storage/base/names.h"
#include "storage/versions/database.h"

namespace depcache::storage::versions {

// The invalidations that the disk has refused, all as hard ones. When they
// outgrow kMaxBytes, one Flush replaces them: that changes more versions than
// it has to, but leaves none stale. Thread-safe.
class Overlay {
 public:
  static constexpr size_t kMaxBytes = size_t{4} << 20;

  // A follower may add an old Flush again, which takes no newer record back.
  // A follower may not fold, since the other members' versions would differ.
  void Add(std::string_view key, Version version, bool may_fold);
  bool full() const;
  // Requires: the database has the records.
  void Clear();

  bool empty() const { return empty_; }
  // Zero if there is no record under `key`.
  Version Find(std::string_view key) const;
  Records Copy() const;

 private:
  mutable Mutex mutex_;
  Records records_ ABSL_GUARDED_BY(mutex_);
  size_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  Version newest_ ABSL_GUARDED_BY(mutex_) = 0;
  std::atomic<bool> empty_ = true;
};

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_OVERLAY_H_
