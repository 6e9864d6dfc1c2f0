#ifndef DEPCACHE_STORAGE_VERSIONS_DIRECTORY_H_
#define DEPCACHE_STORAGE_VERSIONS_DIRECTORY_H_

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace rocksdb {
class FileLock;
class FileSystem;
class FSRandomRWFile;
class Status;
}  // namespace rocksdb

namespace depcache::storage::versions {

// A locked data directory. It holds:
//
//   LOCK       held while the directory is open
//   FORMAT     the format version; written once the database exists
//   WATERMARK  the number of the last commit that may have been acknowledged
//   versions/  the database
//
// RocksDB cannot tell a log that was damaged, cut short or removed from one
// that a crash interrupted. The watermark can: it is synced after each commit
// and before the answer, so a database has lost acknowledged data if and only
// if it is behind. A power loss tears the log or the watermark, never both.
//
// Every error names the directory. The const methods are thread-safe.
class Directory {
 public:
  // Creates `path` if need be, locks it and checks its format.
  static absl::StatusOr<std::unique_ptr<Directory>> Open(
      const std::string& path, std::shared_ptr<rocksdb::FileSystem> files);

  Directory(std::string path, std::shared_ptr<rocksdb::FileSystem> files);
  ~Directory();

  const std::shared_ptr<rocksdb::FileSystem>& files() const { return files_; }
  std::string database_path() const { return path_ + "/versions"; }
  bool has_database() const { return has_database_; }
  // False until a first start has got as far as WriteFormat.
  bool has_format() const { return has_format_; }
  absl::Status WriteFormat();

  // Zero if unknown.
  int64_t watermark() const { return watermark_; }
  // Requires: `commit` is synced.
  absl::Status SetWatermark(int64_t commit);

  // Whether a small file can be written and synced.
  absl::Status Probe() const;

  absl::Status Error(absl::StatusCode code, std::string_view problem) const;
  absl::Status Damaged(std::string_view cause) const;
  // OK if `status` is. `problem` reads like "cannot be written".
  absl::Status Check(const rocksdb::Status& status,
                     std::string_view problem) const;

 private:
  absl::Status Create() const;
  absl::Status TakeLock();
  absl::Status ReadFormat();
  absl::Status Survey();
  absl::Status OpenWatermark();
  absl::Status SyncFolder(const std::string& path) const;

  const std::string path_;
  const std::shared_ptr<rocksdb::FileSystem> files_;
  rocksdb::FileLock* lock_ = nullptr;
  bool has_format_ = false;
  bool has_database_ = false;
  int64_t watermark_ = 0;
  std::unique_ptr<rocksdb::FSRandomRWFile> watermark_file_;
};

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_DIRECTORY_H_
