// Resident memory of a full cache, and its peak in a clean stop, by value size.

#include <algorithm>
#include <atomic>
#include <chrono>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/data.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"
#include "tests/bench/support/verifier.h"

namespace depcache::bench::value_sizes {
namespace {

// The smallest, the heap's, and the edges of jemalloc's size classes.
constexpr int64_t kValueBytes[] = {8, 1000, 8200, 16'000, 24'000, 1'050'000};
constexpr int64_t kMessageBytes = 128 << 10;
// An item's header, key and cell.
constexpr int64_t kOverheadBytes = 64;
constexpr double kMebibyte = 1 << 20;

// Writes half as much again as the cache holds.
absl::Status Overfill(Connection& connection, int64_t memory,
                      int64_t value_bytes) {
  const int64_t item_bytes = value_bytes + kOverheadBytes;
  const int64_t count = memory * 3 / 2 / item_bytes;
  const int64_t per_message = std::max<int64_t>(kMessageBytes / item_bytes, 1);
  const std::string value(value_bytes, 'v');
  StatusLine status_line("loading", count);
  int64_t next = 0;
  return connection.Run(
      4,
      [&](v1::PipelineRequest& request) {
        for (const int64_t end = std::min(count, next + per_message);
             next < end; ++next) {
          v1::SetRequest& set = *request.add_operations()->mutable_set();
          set.set_key(ItemKey(next));
          set.set_value(value);
        }
        status_line.Update(next);
      },
      [](const v1::Operation& operation, const v1::OperationResult& result) {
        return CheckStored(operation.set(), result.set());
      });
}

// The most that is resident from now until the server has stopped.
absl::StatusOr<double> PeakOfStop(OwnServer& server) {
  const pid_t pid = server.pid();
  const std::string path = absl::StrCat("/proc/", pid, "/clear_refs");
  // This resets VmHWM, which cannot be read once the process has ended.
  if (!(std::ofstream(path) << "5" << std::flush)) {
    return absl::UnavailableError("cannot write " + path);
  }
  double peak = ProcessBytes(pid, "VmHWM").value_or(0);
  std::atomic<bool> stopped = false;
  std::thread watcher([&] {
    while (!stopped) {
      peak = std::max(peak, ProcessBytes(pid, "VmHWM").value_or(0));
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  });
  const absl::Status status = server.Stop();
  stopped = true;
  watcher.join();
  DEPCACHE_RETURN_IF_ERROR(status);
  return peak;
}

absl::Status MeasureOne(Options options, int64_t memory, int64_t value_bytes,
                        std::vector<Figure>& figures) {
  options.memory = absl::StrCat(memory);
  OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(server.Start(options));
  const auto idle = ProcessBytes(server.pid(), "VmRSS");
  DEPCACHE_RETURN_IF_ERROR(idle.status());
  DEPCACHE_RETURN_IF_ERROR(Overfill(server.connection(), memory, value_bytes));
  // For the allocator to give back what the requests used.
  std::this_thread::sleep_for(
      std::chrono::duration<double>(std::min(options.seconds, 1.0)));
  const auto running = ProcessBytes(server.pid(), "VmRSS");
  DEPCACHE_RETURN_IF_ERROR(running.status());
  const auto peak = PeakOfStop(server);
  DEPCACHE_RETURN_IF_ERROR(peak.status());

  const std::string values =
      absl::StrCat("values of ", FormatCount(value_bytes), " bytes in ",
                   memory >> 20, " MiB: ");
  figures.push_back({values + "resident above idle",
                     (*running - *idle) / kMebibyte, "MiB", memory / kMebibyte,
                     "--memory", "<=1.15"});
  figures.push_back({values + "peak in a clean stop", *peak / kMebibyte, "MiB",
                     *running / kMebibyte, "running", "<=1.05"});
  return absl::OkStatus();
}

Figures Measure(const Options& options) {
  // 64 MiB for a million items.
  const int64_t smaller = std::max<int64_t>(options.items / 15'625, 1) << 20;
  std::vector<Figure> figures;
  for (const int64_t memory : {smaller, 10 * smaller}) {
    for (const int64_t value_bytes : kValueBytes) {
      if (value_bytes > memory / 16) continue;
      DEPCACHE_RETURN_IF_ERROR(
          MeasureOne(options, memory, value_bytes, figures));
    }
  }
  return figures;
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::value_sizes
