#include "storage/snapshot/block_file.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "rocksdb/file_system.h"
#include "storage/limits.h"
#include "storage/snapshot/bytes.h"

namespace depcache::storage::snapshot {
namespace {

constexpr size_t kBlockHeaderBytes = 12;
// A block ends after the record that fills it, and no record is larger than a
// request.
constexpr size_t kMaxBlockBytes = 2 * kMaxMessageBytes;

absl::Status FromRocksDb(const rocksdb::Status& status) {
  return status.ok() ? absl::OkStatus()
                     : absl::UnavailableError(status.ToString());
}

uint64_t ChecksumOf(std::string_view block, uint64_t index) {
  return XXH3_64bits_withSeed(block.data(), block.size(), index);
}

absl::Status ReadExactly(rocksdb::FSSequentialFile& file, size_t count,
                         std::string& bytes) {
  bytes.resize(count);
  rocksdb::Slice got;
  DEPCACHE_RETURN_IF_ERROR(
      FromRocksDb(file.Read(count, {}, &got, bytes.data(), nullptr)));
  if (got.size() != count) return absl::DataLossError("it is cut short");
  if (got.data() != bytes.data()) bytes.assign(got.data(), count);
  return absl::OkStatus();
}

}  // namespace

BlockFile::BlockFile(std::shared_ptr<rocksdb::FileSystem> files,
                     std::string folder, std::string_view name)
    : files_(files != nullptr ? std::move(files)
                              : rocksdb::FileSystem::Default()),
      folder_(std::move(folder)),
      path_(folder_ + "/" + std::string(name)),
      partial_path_(path_ + ".partial") {}

bool BlockFile::Exists() const {
  return files_->FileExists(path_, {}, nullptr).ok() ||
         files_->FileExists(partial_path_, {}, nullptr).ok();
}

absl::Status BlockFile::Write(
    absl::FunctionRef<absl::Status(BlockSink)> produce) const {
  if (absl::Status status = WritePartial(produce); !status.ok()) {
    Remove();
    return status;
  }
  DEPCACHE_RETURN_IF_ERROR(
      FromRocksDb(files_->RenameFile(partial_path_, path_, {}, nullptr)));
  std::unique_ptr<rocksdb::FSDirectory> folder;
  DEPCACHE_RETURN_IF_ERROR(
      FromRocksDb(files_->NewDirectory(folder_, {}, &folder, nullptr)));
  return FromRocksDb(folder->Fsync({}, nullptr));
}

absl::Status BlockFile::WritePartial(
    absl::FunctionRef<absl::Status(BlockSink)> produce) const {
  rocksdb::FileOptions options;
  options.use_mmap_writes = false;
  std::unique_ptr<rocksdb::FSWritableFile> file;
  DEPCACHE_RETURN_IF_ERROR(FromRocksDb(
      files_->NewWritableFile(partial_path_, options, &file, nullptr)));
  uint64_t index = 0;
  const auto append = [&](std::string_view block) {
    std::string header;
    AppendFixed(header, static_cast<uint32_t>(block.size()));
    AppendFixed(header, ChecksumOf(block, index++));
    DEPCACHE_RETURN_IF_ERROR(FromRocksDb(file->Append(header, {}, nullptr)));
    return FromRocksDb(file->Append({block.data(), block.size()}, {}, nullptr));
  };
  DEPCACHE_RETURN_IF_ERROR(produce(append));
  DEPCACHE_RETURN_IF_ERROR(append(""));
  DEPCACHE_RETURN_IF_ERROR(FromRocksDb(file->Sync({}, nullptr)));
  return FromRocksDb(file->Close({}, nullptr));
}

absl::Status BlockFile::Read(BlockSink consume) const {
  if (files_->FileExists(path_, {}, nullptr).IsNotFound()) {
    return absl::DataLossError("its writing was interrupted");
  }
  std::unique_ptr<rocksdb::FSSequentialFile> file;
  DEPCACHE_RETURN_IF_ERROR(
      FromRocksDb(files_->NewSequentialFile(path_, {}, &file, nullptr)));
  std::string header;
  std::string block;
  for (uint64_t index = 0;; ++index) {
    DEPCACHE_RETURN_IF_ERROR(ReadExactly(*file, kBlockHeaderBytes, header));
    ByteReader fields(header);
    const auto length = fields.Fixed<uint32_t>();
    if (length <= kMaxBlockBytes) {
      DEPCACHE_RETURN_IF_ERROR(ReadExactly(*file, length, block));
    }
    if (length > kMaxBlockBytes ||
        fields.Fixed<uint64_t>() != ChecksumOf(block, index)) {
      return absl::DataLossError(absl::StrCat("block ", index, " is damaged"));
    }
    if (block.empty()) return absl::OkStatus();
    DEPCACHE_RETURN_IF_ERROR(consume(block));
  }
}

void BlockFile::Remove() const {
  files_->DeleteFile(path_, {}, nullptr).PermitUncheckedError();
  files_->DeleteFile(partial_path_, {}, nullptr).PermitUncheckedError();
}

}  // namespace depcache::storage::snapshot
