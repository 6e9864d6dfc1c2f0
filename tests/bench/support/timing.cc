#include "tests/bench/support/timing.h"

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <thread>
#include <utility>

#include "absl/strings/str_format.h"
#include "common/status_macros.h"

namespace depcache::bench {

StatusLine::StatusLine(std::string label, int64_t total)
    : label_(std::move(label)),
      total_(total),
      terminal_(isatty(STDERR_FILENO) != 0) {}

StatusLine::~StatusLine() {
  if (terminal_) std::fputs("\r\033[K", stderr);
}

void StatusLine::Update(int64_t done) {
  if (since_shown_.Seconds() < (terminal_ ? 0.1 : 2.0)) return;
  since_shown_ = Stopwatch();
  absl::FPrintF(stderr, "%s: %s of %s (%d%%)%s", label_, FormatCount(done),
                FormatCount(total_), 100 * done / total_,
                terminal_ ? "\r" : "\n");
}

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

double Median(std::vector<double> samples) {
  std::sort(samples.begin(), samples.end());
  return (samples[(samples.size() - 1) / 2] + samples[samples.size() / 2]) / 2;
}

std::string FormatCount(int64_t count) {
  if (count < 1000) return std::to_string(count);
  return absl::StrFormat("%s,%03d", FormatCount(count / 1000), count % 1000);
}

}  // namespace depcache::bench
