#ifndef DEPCACHE_STORAGE_VERSIONS_BACKGROUND_ERRORS_H_
#define DEPCACHE_STORAGE_VERSIONS_BACKGROUND_ERRORS_H_

#include <atomic>
#include <utility>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "rocksdb/listener.h"

namespace depcache::storage::versions {

// Hears of the failures of RocksDB's flushes and compactions, which no call
// returns when they happen. Thread-safe.
class BackgroundErrors final : public rocksdb::EventListener {
 public:
  // The handle refuses every write.
  bool stopped() const { return stopped_; }
  // The handle takes writes only until one would stall. A compaction that finds
  // no space does this.
  bool degraded() const { return degraded_; }

  // What degraded the handle, once.
  rocksdb::Status TakeCause() {
    const Lock lock(mutex_);
    return std::exchange(cause_, rocksdb::Status::OK());
  }

  // For a new handle. Requires: the old one is closed.
  void Reset() { stopped_ = degraded_ = false; }

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* error) override {
    if (error->severity() >= rocksdb::Status::kHardError) {
      stopped_ = true;
    } else if (!degraded_.exchange(true)) {
      const Lock lock(mutex_);
      cause_ = *error;
    }
  }

  // RocksDB resumes after some errors only, so Database::Reopen handles all.
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/,
                            rocksdb::Status /*error*/,
                            bool* auto_recovery) override {
    *auto_recovery = false;
  }

 private:
  std::atomic<bool> stopped_ = false;
  std::atomic<bool> degraded_ = false;
  Mutex mutex_;
  rocksdb::Status cause_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_BACKGROUND_ERRORS_H_
