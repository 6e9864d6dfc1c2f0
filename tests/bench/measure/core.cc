#include <unistd.h>

#include <cerrno>
#include <string>

#include "tests/bench/measure/measurements.h"

namespace depcache::bench {

absl::Status ExecCore(const MeasureOptions& options, bool json) {
  execl(DEPCACHE_BENCH_CORE_PATH, DEPCACHE_BENCH_CORE_PATH,
        std::to_string(options.items).c_str(),
        std::to_string(options.sample_ms).c_str(), json ? "json" : "table",
        nullptr);
  return absl::ErrnoToStatus(errno, DEPCACHE_BENCH_CORE_PATH);
}

}  // namespace depcache::bench
