#ifndef DEPCACHE_TESTS_BENCH_MEASURE_WORKLOAD_H_
#define DEPCACHE_TESTS_BENCH_MEASURE_WORKLOAD_H_

// The items that the measurements store. A value follows from its key, so any
// answer can be checked.

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "absl/strings/str_cat.h"

namespace depcache::bench {

inline constexpr size_t kItemKeyBytes = 17;
inline constexpr size_t kItemValueBytes = 100;
inline constexpr double kMebibyte = 1 << 20;

inline std::string ItemKey(int64_t i) {
  return absl::StrCat("item:", absl::Dec(i, absl::kZeroPad12));
}

// Requires: `bytes` is at least the size of `key`.
inline std::string ItemValue(std::string_view key,
                             size_t bytes = kItemValueBytes) {
  std::string value(bytes, 'v');
  std::copy(key.begin(), key.end(), value.begin());
  return value;
}

// Whether `value` has the size and the key that ItemValue gave it.
inline bool IsItemValue(std::string_view value, std::string_view key,
                        size_t bytes = kItemValueBytes) {
  return value.size() == bytes && value.starts_with(key);
}

// One tag from each of three families of about 1,000. The sizes are coprime, so
// items share tags but not whole sets of them.
inline std::array<std::string, 3> SharedTags(int64_t i) {
  return {absl::StrCat("shop-", i % 997), absl::StrCat("brand-", i % 1000),
          absl::StrCat("topic-", i % 1009)};
}

// A memory limit at which no server evicts any of `items`.
inline int64_t RoomyMebibytes(int64_t items) { return 64 + items / 2000; }

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_MEASURE_WORKLOAD_H_
