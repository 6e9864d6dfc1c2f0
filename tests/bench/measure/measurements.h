#ifndef DEPCACHE_TESTS_BENCH_MEASURE_MEASUREMENTS_H_
#define DEPCACHE_TESTS_BENCH_MEASURE_MEASUREMENTS_H_

// The subcommands that start their own servers and compare figures with
// targets. Each fails with DATA_LOSS on a wrong answer.

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "tests/bench/measure/figures.h"

namespace depcache::bench {

struct MeasureOptions {
  int64_t items = 1'000'000;
  // Of one timed sample.
  int sample_ms = 1000;
  // For depcached. Absent: what suits the measurement.
  std::optional<std::string> memory;
  std::string threads = "1";

  // For hit-ratio.
  std::string trace;
  std::vector<int64_t> capacities = {2500, 10'000};
  // For disturb.
  int reads_per_second = 4000;
  int writes_per_second = 100'000;

  double sample_seconds() const { return sample_ms / 1000.0; }
};

using Figures = absl::StatusOr<std::vector<Figure>>;

Figures Footprint(const MeasureOptions& options);
Figures Churn(const MeasureOptions& options);
Figures HitRatio(const MeasureOptions& options);
Figures Disturb(const MeasureOptions& options);
Figures Batching(const MeasureOptions& options);
Figures Durable(const MeasureOptions& options);

// Replaces this process with depcache-bench-core. Returns only on failure.
absl::Status ExecCore(const MeasureOptions& options, bool json);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_MEASURE_MEASUREMENTS_H_
