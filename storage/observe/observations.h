#ifndef DEPCACHE_STORAGE_OBSERVE_OBSERVATIONS_H_
#define DEPCACHE_STORAGE_OBSERVE_OBSERVATIONS_H_

// What Observer takes and returns.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "storage/base/clock.h"

namespace depcache::storage {

struct KeyQuery {
  std::string_view prefix{};
  // Empty means any.
  std::string_view tag{};
  // Zero means kDefaultPageSize.
  int64_t page_size = 0;
  std::string_view page_token{};
};

struct ListedKey {
  std::string key;
  size_t size = 0;
  std::optional<Duration> time_left{};
};

struct KeyPage {
  std::vector<ListedKey> keys;
  // Empty on the last page.
  std::string next_page_token;
};

struct Rate {
  std::string name;
  double per_second = 0;
};

inline constexpr size_t kDefaultTopLength = 10;
inline constexpr size_t kMaxTopLength = 100;

// Each list starts with its greatest.
struct Top {
  // What the rates cover.
  Duration window{};
  std::vector<Rate> hottest;
  std::vector<Rate> invalidated;
  std::vector<ListedKey> largest;
  // The share of the keys that `largest` was chosen from.
  double examined = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_OBSERVE_OBSERVATIONS_H_
