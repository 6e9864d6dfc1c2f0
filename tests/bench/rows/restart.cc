// Times a clean stop and the warm start after it.

#include <filesystem>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/data.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"

namespace depcache::bench::restart {
namespace {

// Each way: well inside the 10 s that Docker allows for a stop.
constexpr double kAllowedSeconds = 3;

Figures Measure(const Options& options) {
  OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(server.Start(WholeMachine(options)));
  DEPCACHE_RETURN_IF_ERROR(LoadItems(server.connection(), options.items));

  const Stopwatch stopping;
  DEPCACHE_RETURN_IF_ERROR(server.Stop());
  const double stop_seconds = stopping.Seconds();

  std::error_code error;
  const auto bytes = static_cast<double>(
      std::filesystem::file_size(server.data_dir() + "/snapshot", error));
  if (error)
    return absl::DataLossError("no snapshot was saved: " + error.message());

  const Stopwatch starting;
  DEPCACHE_RETURN_IF_ERROR(server.Start(WholeMachine(options)));
  const double start_seconds = starting.Seconds();

  DEPCACHE_RETURN_IF_ERROR(
      ExpectAll(server.connection(), options.items, ItemKey, true));
  const std::string restart =
      absl::StrCat("restart with ", FormatCount(options.items), " items: ");
  return std::vector<Figure>{{restart + "snapshot", bytes / 1e6, "MB"},
                             {restart + "SIGTERM to exit", stop_seconds, "s",
                              kAllowedSeconds, "allowed", "<=1"},
                             {restart + "start to first answer", start_seconds,
                              "s", kAllowedSeconds, "allowed", "<=1"}};
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::restart
