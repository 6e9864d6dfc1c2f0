#ifndef DEPCACHE_STORAGE_SNAPSHOT_BLOCK_FILE_H_
#define DEPCACHE_STORAGE_SNAPSHOT_BLOCK_FILE_H_

// A file of checksummed blocks. Each is its length (4 bytes, little-endian),
// the XXH3-64 of its content seeded with its index (8 bytes), and the content.
// An empty block ends the file.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"

namespace rocksdb {
class FileSystem;
}

namespace depcache::storage::snapshot {

using BlockSink = absl::FunctionRef<absl::Status(std::string_view block)>;

class BlockFile {
 public:
  // `files` may be null, for the real file system.
  BlockFile(std::shared_ptr<rocksdb::FileSystem> files, std::string folder,
            std::string_view name);

  bool Exists() const;

  // Writes and syncs the non-empty blocks that `produce` gives its sink. The
  // file appears under its name only when whole.
  absl::Status Write(absl::FunctionRef<absl::Status(BlockSink)> produce) const;

  // Gives `consume` each block in turn, and stops at its first error. DATA_LOSS
  // if a block is damaged or the end is missing.
  absl::Status Read(BlockSink consume) const;

  // Removes the file, and what an interrupted Write left.
  void Remove() const;

 private:
  absl::Status WritePartial(
      absl::FunctionRef<absl::Status(BlockSink)> produce) const;

  const std::shared_ptr<rocksdb::FileSystem> files_;
  const std::string folder_;
  const std::string path_;
  const std::string partial_path_;
};

}  // namespace depcache::storage::snapshot

#endif  // DEPCACHE_STORAGE_SNAPSHOT_BLOCK_FILE_H_
