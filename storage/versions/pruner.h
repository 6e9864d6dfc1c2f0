#ifndef DEPCACHE_STORAGE_VERSIONS_PRUNER_H_
#define DEPCACHE_STORAGE_VERSIONS_PRUNER_H_

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <thread>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "storage/base/names.h"

namespace rocksdb {
class DB;
struct Options;
}  // namespace rocksdb

namespace depcache::storage::versions {

// Frees the disk of the records that a Flush supersedes. A name's version is
// the newest of its records and that of Flush, so dropping them changes none.
//
// Every compaction drops those that it meets, and the pruner's thread starts
// one when there are enough. Each table file notes its oldest version, so the
// next start finds the work that a stop interrupted. A file without that note
// is from an older server and has filters that are slow to read, so it is
// rewritten too. Thread-safe.
class Pruner {
 public:
  // Less than this is left to the compactions that RocksDB starts.
  static constexpr uint64_t kMinBytes = uint64_t{1} << 20;

  // Sets up a database for pruning. `flushed` is the version of a Flush that is
  // synced. It never falls, and must outlive the database.
  static void Configure(const std::atomic<Version>& flushed,
                        rocksdb::Options& options);

  // Looks for work at once. The arguments must outlive the pruner.
  Pruner(rocksdb::DB& db, const std::atomic<Version>& flushed);
  // Abandons a compaction that is under way.
  ~Pruner();

  // Call when `flushed` has risen.
  void Wake();

 private:
  // False once stopped.
  bool AwaitWork();
  // At least the size of the superseded records.
  uint64_t PrunableBytes() const;
  void Compact();

  rocksdb::DB& db_;
  const std::atomic<Version>& flushed_;

  Mutex mutex_;
  std::condition_variable_any wake_;
  bool due_ ABSL_GUARDED_BY(mutex_) = true;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_PRUNER_H_
