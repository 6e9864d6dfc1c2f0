#include "tests/bench/trace.h"

#include <lzma.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <string_view>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "storage/base/text.h"

namespace depcache::bench {
namespace {

constexpr std::string_view kXzMagic("\3757zXZ\0", 6);
constexpr size_t kBytesPerAccess = 4;

using Chunk = std::array<char, 65536>;

absl::StatusOr<std::string> ReadFile(const std::string& path) {
  std::FILE* const file = std::fopen(path.c_str(), "rb");
  if (file == nullptr) return absl::UnavailableError(std::strerror(errno));
  const absl::Cleanup close = [file] { std::fclose(file); };

  std::string bytes;
  Chunk chunk;
  while (const size_t size = std::fread(chunk.data(), 1, chunk.size(), file)) {
    bytes.append(chunk.data(), size);
  }
  if (std::ferror(file)) return absl::UnavailableError(std::strerror(errno));
  return bytes;
}

absl::StatusOr<std::string> Decompress(const std::string& xz) {
  lzma_stream stream = LZMA_STREAM_INIT;
  const absl::Cleanup end = [&stream] { lzma_end(&stream); };
  lzma_ret state = lzma_stream_decoder(&stream, UINT64_MAX, LZMA_CONCATENATED);
  stream.next_in = reinterpret_cast<const uint8_t*>(xz.data());
  stream.avail_in = xz.size();

  std::string bytes;
  Chunk chunk;
  while (state == LZMA_OK) {
    stream.next_out = reinterpret_cast<uint8_t*>(chunk.data());
    stream.avail_out = chunk.size();
    state = lzma_code(&stream, LZMA_FINISH);
    bytes.append(chunk.data(), chunk.size() - stream.avail_out);
  }
  if (state == LZMA_STREAM_END) return bytes;
  return absl::InvalidArgumentError("its xz data is damaged or cut short");
}

}  // namespace

absl::StatusOr<std::vector<uint32_t>> ReadTrace(const std::string& path) {
  const auto unreadable = [&path](absl::string_view reason) {
    return absl::InvalidArgumentError(absl::StrCat(
        "cannot read the trace ", storage::Quote(path), ": ", reason));
  };
  absl::StatusOr<std::string> bytes = ReadFile(path);
  if (bytes.ok() && bytes->starts_with(kXzMagic)) bytes = Decompress(*bytes);
  if (!bytes.ok()) return unreadable(bytes.status().message());
  if (bytes->empty()) return unreadable("it is empty");
  if (bytes->size() % kBytesPerAccess != 0) {
    return unreadable(absl::StrCat(
        "its ", bytes->size(), " bytes are no whole number of 4-byte keys"));
  }

  std::vector<uint32_t> keys(bytes->size() / kBytesPerAccess);
  for (size_t i = 0; i < bytes->size(); ++i) {
    uint32_t& key = keys[i / kBytesPerAccess];
    key = key << 8 | static_cast<uint8_t>((*bytes)[i]);
  }
  return keys;
}

}  // namespace depcache::bench
