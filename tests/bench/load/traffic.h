// What the driver sends: it decides what to ask, and checks what comes back.
#ifndef DEPCACHE_TESTS_BENCH_LOAD_TRAFFIC_H_
#define DEPCACHE_TESTS_BENCH_LOAD_TRAFFIC_H_

#include <charconv>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "tests/bench/load/codec.h"

namespace depcache::bench::load {

inline constexpr size_t kInFlight = 32;
// Items in each request of the initial load.
inline constexpr size_t kLoadBatch = 128;

// Version keys count only as `keys_read`. In the shop, a read is a page view,
// a write is a fill, and an invalidation is the rewrite of a row.
struct Counts {
  uint64_t reads = 0;
  uint64_t hits = 0;
  uint64_t stale_hits = 0;
  uint64_t writes = 0;
  uint64_t invalidations = 0;
  // Only the shop counts these.
  uint64_t refused_writes = 0;
  uint64_t keys_read = 0;
  uint64_t round_trips = 0;
};

class Traffic {
 public:
  virtual ~Traffic() = default;

  // Fills an empty `request` with the next part of the initial items. Returns
  // false when none are left.
  virtual bool NextLoad(Request& request) = 0;
  // Fills an empty `request` with the next piece of work.
  virtual void Next(Request& request) = 0;
  // Fails on a wrong answer.
  virtual absl::Status Check(Request& request,
                             const std::vector<Answer>& answers) = 0;

  // Since the start.
  const Counts& counts() const { return counts_; }

 protected:
  static absl::Status Wrong(const char* what, Key key) {
    return absl::DataLossError(std::string(what).append(Name(key).view()));
  }

  // Appends a version key, unless `reads` has it at `position` already.
  static void AddOnce(Key key, uint32_t& position, std::vector<Key>& reads) {
    if (position < reads.size() && reads[position] == key) return;
    position = static_cast<uint32_t>(reads.size());
    reads.push_back(key);
  }

  static bool ParseVersion(const Answer& answer, uint32_t& version) {
    const std::string_view text = answer.value;
    return std::from_chars(text.data(), text.data() + text.size(), version)
               .ec == std::errc();
  }

  Counts counts_;
};

}  // namespace depcache::bench::load

#endif  // DEPCACHE_TESTS_BENCH_LOAD_TRAFFIC_H_
