#include "tests/bench/trace.h"

#include <lzma.h>

#include <fstream>
#include <string>
#include <string_view>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/support/temp_dir.h"

namespace depcache::bench {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

constexpr std::string_view kTwoKeys("\0\0\1\2\xff\0\0\x80", 8);

std::string Compress(std::string_view bytes) {
  std::string xz(lzma_stream_buffer_bound(bytes.size()), '\0');
  size_t size = 0;
  EXPECT_EQ(lzma_easy_buffer_encode(
                0, LZMA_CHECK_CRC64, nullptr,
                reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size(),
                reinterpret_cast<uint8_t*>(xz.data()), &size, xz.size()),
            LZMA_OK);
  return xz.substr(0, size);
}

absl::StatusOr<std::vector<uint32_t>> ReadTraceOf(std::string_view bytes) {
  const test::TempDir dir;
  std::ofstream(dir / "trace", std::ios::binary) << bytes;
  return ReadTrace(dir / "trace");
}

TEST(TraceTest, ReadsBigEndianKeysRawOrCompressed) {
  EXPECT_THAT(ReadTraceOf(kTwoKeys).value(), ElementsAre(0x102, 0xff000080));
  EXPECT_THAT(ReadTraceOf(Compress(kTwoKeys)).value(),
              ElementsAre(0x102, 0xff000080));
}

TEST(TraceTest, SaysWhyItCannotReadAFile) {
  const test::TempDir dir;
  EXPECT_THAT(ReadTrace(dir / "absent").status().ToString(),
              HasSubstr("absent\": No such file"));
  EXPECT_THAT(ReadTrace(dir.path()).status().ToString(),
              HasSubstr("Is a directory"));
  EXPECT_THAT(ReadTraceOf("").status().ToString(), HasSubstr("empty"));
  EXPECT_THAT(ReadTraceOf("12345").status().ToString(), HasSubstr("5 bytes"));
  EXPECT_THAT(ReadTraceOf(Compress(kTwoKeys).substr(0, 40)).status().ToString(),
              HasSubstr("cut short"));
}

}  // namespace
}  // namespace depcache::bench
