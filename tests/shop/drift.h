#ifndef DEPCACHE_TESTS_SHOP_DRIFT_H_
#define DEPCACHE_TESTS_SHOP_DRIFT_H_

#include <cstddef>
#include <span>
#include <string>
#include <vector>

namespace depcache::shop {

// What the server achieved and spent in one part of a steady load.
struct Interval {
  double hit_percent = 0;
  double cpu_micros_per_call = 0;
  double resident_mebibytes = 0;
};

inline constexpr size_t kFewestIntervals = 9;

// A sentence for each figure that is worse in the last third of `intervals`
// than in the first. It compares medians, so one disturbed interval is no
// drift. Requires: kFewestIntervals, all from after the cache has warmed up.
std::vector<std::string> FindDrift(std::span<const Interval> intervals);

}  // namespace depcache::shop

#endif  // DEPCACHE_TESTS_SHOP_DRIFT_H_
