#include "storage/versions/torn_tails.h"

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <utility>

#include "rocksdb/file_checksum.h"

namespace depcache::storage::versions {
namespace {

// Logs and manifests are made of blocks. A write is cut into fragments that
// each fit in one, under a header: checksum (4 bytes), length (2) and type (1).
constexpr size_t kLogBlockBytes = 32768;
constexpr size_t kFragmentHeaderBytes = 7;
enum FragmentType : uint8_t { kWhole = 1, kFirst, kMiddle, kLast };

uint64_t LittleEndian(std::string_view bytes) {
  uint64_t number = 0;
  for (size_t i = bytes.size(); i-- > 0;) {
    number = number << 8 | static_cast<unsigned char>(bytes[i]);
  }
  return number;
}

// RocksDB's masked CRC-32C. Its public headers offer the CRC in this form only.
uint32_t FragmentChecksum(std::string_view bytes) {
  const auto generator =
      rocksdb::GetFileChecksumGenCrc32cFactory()->CreateFileChecksumGenerator(
          {});
  generator->Update(bytes.data(), bytes.size());
  generator->Finalize();
  std::string crc = generator->GetChecksum();
  std::ranges::reverse(crc);
  return std::rotr(static_cast<uint32_t>(LittleEndian(crc)), 15) + 0xa282ead8;
}

struct Fragment {
  // In a log, a write starts with its sequence number. Zero for later parts.
  uint64_t sequence = 0;
  size_t end = 0;
};

size_t RoomInBlock(size_t offset) {
  return kLogBlockBytes - offset % kLogBlockBytes;
}

// Requires: `offset` is in `file`.
size_t StatedEnd(std::string_view file, size_t offset) {
  const size_t body = offset + kFragmentHeaderBytes;
  if (body > file.size()) return body;
  return body + LittleEndian(file.substr(offset + 4, 2));
}

// Nothing unless an intact fragment starts at `offset`, which is in `file`.
std::optional<Fragment> FragmentAt(std::string_view file, size_t offset) {
  const size_t end = StatedEnd(file, offset);
  if (end > file.size() || end - offset > RoomInBlock(offset)) return {};
  const std::string_view bytes = file.substr(offset, end - offset);
  const auto type = static_cast<uint8_t>(bytes[6]);
  if (type < kWhole || type > kLast ||
      LittleEndian(bytes.substr(0, 4)) != FragmentChecksum(bytes.substr(6))) {
    return {};
  }
  const std::string_view start = bytes.substr(kFragmentHeaderBytes, 8);
  return Fragment{type <= kFirst ? LittleEndian(start) : 0, end};
}

// The end of the intact fragments that `file` starts with, and their highest
// sequence number.
Fragment IntactPart(std::string_view file) {
  Fragment part;
  while (true) {
    const size_t room = RoomInBlock(part.end);
    const size_t next = part.end + (room < kFragmentHeaderBytes ? room : 0);
    part.end = std::min(next, file.size());
    if (part.end == file.size()) return part;
    const std::optional<Fragment> fragment = FragmentAt(file, next);
    if (!fragment) return part;
    part = {std::max(part.sequence, fragment->sequence), fragment->end};
  }
}

// A write starts only once the one before it is synced. The sequence number
// tells it from the remains of an older log, which a torn page may expose.
bool HasLaterWrite(std::string_view log, const Fragment& intact) {
  for (size_t offset = intact.end; offset < log.size(); ++offset) {
    const std::optional<Fragment> fragment = FragmentAt(log, offset);
    if (fragment && fragment->sequence > intact.sequence) return true;
  }
  return false;
}

class FileInMemory final : public rocksdb::FSSequentialFile {
 public:
  explicit FileInMemory(std::string bytes) : bytes_(std::move(bytes)) {}

  rocksdb::IOStatus Read(size_t size, const rocksdb::IOOptions& /*options*/,
                         rocksdb::Slice* result, char* scratch,
                         rocksdb::IODebugContext* /*debug*/) override {
    *result = {scratch, bytes_.copy(scratch, size, offset_)};
    return Skip(size);
  }
  rocksdb::IOStatus Skip(uint64_t size) override {
    offset_ += std::min<uint64_t>(size, bytes_.size() - offset_);
    return rocksdb::IOStatus::OK();
  }

 private:
  const std::string bytes_;
  size_t offset_ = 0;
};

}  // namespace

rocksdb::IOStatus TornTails::NewSequentialFile(
    const std::string& path, const rocksdb::FileOptions& options,
    std::unique_ptr<rocksdb::FSSequentialFile>* file,
    rocksdb::IODebugContext* debug) {
  const std::string name = path.substr(path.rfind('/') + 1);
  const bool is_log = name.ends_with(".log");
  if (!is_log && !name.starts_with("MANIFEST-")) {
    return target()->NewSequentialFile(path, options, file, debug);
  }
  std::string bytes;
  rocksdb::IOStatus status = rocksdb::ReadFileToString(target(), path, &bytes);
  if (!status.ok()) return status;

  if (const Fragment intact = IntactPart(bytes); intact.end < bytes.size()) {
    // Older servers did not sync the watermark, so a power loss could leave
    // them with none, and with a log that ends early.
    const bool ends_early = StatedEnd(bytes, intact.end) > bytes.size();
    const bool checkable =
        directory_.watermark() > 0 || !directory_.has_format();
    if (is_log &&
        (!(checkable || ends_early) || HasLaterWrite(bytes, intact))) {
      return rocksdb::IOStatus::Corruption(
          name, "bad record at byte " + std::to_string(intact.end));
    }
    bytes.resize(intact.end);
    found_ = true;
  }
  *file = std::make_unique<FileInMemory>(std::move(bytes));
  return status;
}

}  // namespace depcache::storage::versions
