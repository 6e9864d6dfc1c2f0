// One round trip, and its bytes in each protocol. The codecs write and read
// bytes directly, so that the load costs less than the server that it drives.
#ifndef DEPCACHE_TESTS_BENCH_LOAD_CODEC_H_
#define DEPCACHE_TESTS_BENCH_LOAD_CODEC_H_

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "absl/status/statusor.h"
#include "tests/bench/support/data.h"

namespace depcache::bench::load {

using Clock = std::chrono::steady_clock;

// An input of a fill, as it was read. Our server knows it by its version, and
// Redis by its ShopValue::digest.
struct Dependency {
  Key key = 0;
  int64_t version = 0;
  uint32_t digest = 0;
};
using Dependencies = absl::InlinedVector<Dependency, 5>;

struct Write {
  bool depends() const { return !depends_on.empty(); }

  Key key = 0;
  std::string value{};
  std::string fill_token{};
  Dependencies depends_on{};
};

// Either an invalidation, or writes followed by reads. Writes with dependencies
// come after those without.
struct Request {
  void Clear() {
    writes.clear();
    reads.clear();
    invalidate.reset();
  }

  std::vector<Write> writes;
  std::vector<Key> reads;
  std::optional<Key> invalidate;

  // For the workload: the number of this invalidation, or how many had been
  // acknowledged when these reads were sent.
  uint32_t sequence = 0;
  // For the workload: writes that ride on this request's next use.
  std::vector<Write> refills;
  // Which of the requests in flight this is.
  size_t slot = 0;
  // For the driver.
  Clock::time_point due;
  size_t connection = 0;
};

// The result of one read, or of a write with dependencies, which is `found` if
// it was stored. Points into the bytes received.
struct Answer {
  bool found = false;
  std::string_view value{};
  std::string_view fill_token{};
  int64_t version = 0;
};

class Codec {
 public:
  virtual ~Codec() = default;

  // Appends to `out`.
  virtual void Encode(const Request& request, std::string& out) const = 0;

  // Reads the reply at the start of `in` and appends one answer per write with
  // dependencies, and then one per read. Returns the reply's size, or 0 if it
  // is incomplete. A write or an invalidation that failed is an error.
  virtual absl::StatusOr<size_t> Decode(const Request& request,
                                        std::string_view in,
                                        std::vector<Answer>& answers) const = 0;
};

// With `tags`, the server is told the tags of each item written. Without, an
// invalidation increments the tag's version key.
std::unique_ptr<Codec> NewRedisCodec(std::optional<Tags> tags);
// Writes through the functions of rows/shop.lua, which must be loaded.
std::unique_ptr<Codec> NewRedisShopCodec();
std::unique_ptr<Codec> NewMemcachedCodec();
// These two handle whole protobuf messages, without gRPC's framing.
std::unique_ptr<Codec> NewPipelineCodec(std::optional<Tags> tags);
std::unique_ptr<Codec> NewGetCodec();

}  // namespace depcache::bench::load

#endif  // DEPCACHE_TESTS_BENCH_LOAD_CODEC_H_
