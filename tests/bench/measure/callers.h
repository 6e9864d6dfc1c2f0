#ifndef DEPCACHE_TESTS_BENCH_MEASURE_CALLERS_H_
#define DEPCACHE_TESTS_BENCH_MEASURE_CALLERS_H_

#include <cstdint>
#include <functional>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace depcache::bench {

// Runs `call` over and over on each of `callers` threads for about `seconds`.
// `turn` counts a caller's own calls. Fails if any call does.
absl::StatusOr<double> CallsPerSecond(
    int callers, double seconds,
    const std::function<absl::Status(int caller, int64_t turn)>& call);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_MEASURE_CALLERS_H_
