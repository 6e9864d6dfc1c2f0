#ifndef DEPCACHE_COMMON_UNITS_H_
#define DEPCACHE_COMMON_UNITS_H_

// Sizes and durations as people type them. Letter case and spaces around the
// number and the unit do not matter. The parsers give nothing for text that is
// malformed, negative or too large for an int64.

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace depcache::common {

// "4096", "512m", "1.5GiB", "2GB". The units k, m, g, t and KiB to TiB are
// powers of 1,024; KB to TB are powers of 1,000. Rounds down to a whole byte.
std::optional<uint64_t> ParseSize(std::string_view text);

// "30" (seconds), "250ms", "1.5h", "1h30m". The units are ns, us, ms, s, m, h
// and d. Rounds up, so that a short time never turns into zero, which means
// "none".
std::optional<std::chrono::nanoseconds> ParseDuration(std::string_view text);

// In the largest binary unit that divides it: "256MiB", "1000B".
std::string FormatSize(uint64_t bytes);

}  // namespace depcache::common

#endif  // DEPCACHE_COMMON_UNITS_H_
