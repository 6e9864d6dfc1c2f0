#include "tests/shop/drift.h"

#include <array>

#include "absl/strings/str_format.h"
#include "tests/bench/support/timing.h"

namespace depcache::shop {
namespace {

struct Limit {
  const char* name;
  double Interval::* figure;
  // Of the late figure to the early one: a floor if below 1, else a ceiling.
  double ratio;
};

// CPU time varies most, with what else the machine is doing.
constexpr std::array kLimits = {
    Limit{"the hit ratio in %", &Interval::hit_percent, 0.96},
    Limit{"CPU in µs per call", &Interval::cpu_micros_per_call, 1.3},
    Limit{"resident memory in MiB", &Interval::resident_mebibytes, 1.1}};

double MedianOf(std::span<const Interval> intervals, const Limit& limit) {
  std::vector<double> figures;
  for (const Interval& interval : intervals)
    figures.push_back(interval.*limit.figure);
  return bench::Median(figures);
}

}  // namespace

std::vector<std::string> FindDrift(std::span<const Interval> intervals) {
  std::vector<std::string> drifts;
  const size_t third = intervals.size() / 3;
  for (const Limit& limit : kLimits) {
    const double early = MedianOf(intervals.first(third), limit);
    const double late = MedianOf(intervals.last(third), limit);
    const double bound = early * limit.ratio;
    if (limit.ratio < 1 ? late >= bound : late <= bound) continue;
    drifts.push_back(
        absl::StrFormat("%s went from %.1f to %.1f; the limit is %.1f",
                        limit.name, early, late, bound));
  }
  return drifts;
}

}  // namespace depcache::shop
