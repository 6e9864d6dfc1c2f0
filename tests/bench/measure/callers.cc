#include "tests/bench/measure/callers.h"

#include <atomic>
#include <chrono>
#include <thread>
#include <vector>

#include "common/status_macros.h"
#include "tests/bench/report.h"

namespace depcache::bench {

absl::StatusOr<double> CallsPerSecond(
    int callers, double seconds,
    const std::function<absl::Status(int caller, int64_t turn)>& call) {
  std::atomic<bool> stop = false;
  std::atomic<int64_t> calls = 0;
  std::vector<absl::Status> ends(callers);
  std::vector<std::thread> threads;
  threads.reserve(callers);
  const Stopwatch stopwatch;
  for (int caller = 0; caller < callers; ++caller) {
    threads.emplace_back([&, caller] {
      absl::Status status;
      int64_t turn = 0;
      do {
        status = call(caller, turn++);
      } while (status.ok() && !stop.load(std::memory_order_relaxed));
      calls += turn;
      ends[caller] = status;
    });
  }
  std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
  stop = true;
  for (std::thread& thread : threads) thread.join();
  const double elapsed = stopwatch.Seconds();
  for (const absl::Status& end : ends) DEPCACHE_RETURN_IF_ERROR(end);
  return static_cast<double>(calls) / elapsed;
}

}  // namespace depcache::bench
