#ifndef DEPCACHE_STORAGE_VERSIONS_TORN_TAILS_H_
#define DEPCACHE_STORAGE_VERSIONS_TORN_TAILS_H_

#include <atomic>
#include <memory>
#include <string>

#include "rocksdb/file_system.h"
#include "storage/versions/directory.h"

namespace depcache::storage::versions {

// The directory's file system as RocksDB sees it: a log or a manifest ends at
// its last intact record. No file is changed.
//
// After a power loss, any page of a write that was not synced may hold zeros or
// other bytes. RocksDB forgives only a file that ends early. Its one lenient
// mode, kPointInTimeRecovery, does not apply to the manifest, and in a log it
// drops any number of synced writes.
//
// Database checks afterwards that no acknowledged commit is missing. Where that
// check could miss one, reading the log fails as corrupt: if the directory has
// lost its watermark, or if a later write follows the damage. Thread-safe.
class TornTails final : public rocksdb::FileSystemWrapper {
 public:
  // `directory` must outlive this.
  explicit TornTails(const Directory& directory)
      : FileSystemWrapper(directory.files()), directory_(directory) {}

  // Whether the end of any file has been left out.
  bool found() const { return found_; }

  const char* Name() const override { return "TornTails"; }
  rocksdb::IOStatus NewSequentialFile(
      const std::string& path, const rocksdb::FileOptions& options,
      std::unique_ptr<rocksdb::FSSequentialFile>* file,
      rocksdb::IODebugContext* debug) override;

 private:
  const Directory& directory_;
  std::atomic<bool> found_ = false;
};

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_TORN_TAILS_H_
