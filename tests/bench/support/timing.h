#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_TIMING_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_TIMING_H_

#include <chrono>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace depcache::bench {

class Stopwatch {
 public:
  double Seconds() const {
    return std::chrono::duration<double>(Clock::now() - start_).count();
  }

 private:
  using Clock = std::chrono::steady_clock;

  Clock::time_point start_ = Clock::now();
};

// Shows on stderr how far a long step is: in place on a terminal, else now and
// then.
class StatusLine {
 public:
  StatusLine(std::string label, int64_t total);
  ~StatusLine();
  StatusLine(const StatusLine&) = delete;
  StatusLine& operator=(const StatusLine&) = delete;

  void Update(int64_t done);

 private:
  const std::string label_;
  const int64_t total_;
  const bool terminal_;
  Stopwatch since_shown_;
};

// Runs `call` over and over on each of `callers` threads for about `seconds`.
// `turn` counts a caller's own calls. Fails if any call does.
absl::StatusOr<double> CallsPerSecond(
    int callers, double seconds,
    const std::function<absl::Status(int caller, int64_t turn)>& call);

// Requires: `samples` is not empty.
double Median(std::vector<double> samples);

// "1,000,000"
std::string FormatCount(int64_t count);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_TIMING_H_
