#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_CASCADES_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_CASCADES_H_

#include <chrono>
#include <thread>

#include "absl/status/statusor.h"
#include "tests/bench/support/connection.h"
#include "tests/bench/support/timing.h"

namespace depcache::bench {

// The first stats that show no cascade.
inline absl::StatusOr<v1::GetStatsResponse> AwaitCascade(
    Connection& connection) {
  constexpr double kPatienceSeconds = 600;
  for (const Stopwatch waited; waited.Seconds() < kPatienceSeconds;) {
    auto stats = connection.Stats();
    if (!stats.ok() || !stats->cascading()) return stats;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return absl::DeadlineExceededError("the cascade did not end in ten minutes");
}

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_CASCADES_H_
