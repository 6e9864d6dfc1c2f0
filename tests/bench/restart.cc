// Times a clean stop and the warm start after it.

#include <filesystem>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/commands.h"
#include "tests/bench/operations.h"
#include "tests/bench/report.h"
#include "tests/support/server_process.h"

namespace depcache::bench {

absl::Status Restart(const Target& target, const RestartOptions& options) {
  if (target.process == nullptr) {
    return absl::InvalidArgumentError(
        "restart stops the server, so it cannot be used with --server");
  }
  test::ServerProcess& server = *target.process;
  const KeyOf key_of = [&](int64_t i) {
    return absl::StrCat(target.prefix, i);
  };
  DEPCACHE_RETURN_IF_ERROR(
      Load(target.connection, options.items,
           [&](int64_t i, v1::SetRequest& set) { set.set_key(key_of(i)); }));

  const Stopwatch stopping;
  if (server.Stop() != 0) return absl::InternalError("the stop was not clean");
  const double stop_seconds = stopping.Seconds();

  std::error_code error;
  const auto bytes = static_cast<int64_t>(
      std::filesystem::file_size(server.data_dir() + "/snapshot", error));
  if (error) {
    return absl::DataLossError(absl::StrCat(
        "no snapshot was saved: ", error.message(), "\n", server.output()));
  }

  const Stopwatch starting;
  DEPCACHE_RETURN_IF_ERROR(server.Start({.flags = target.flags}));
  const double start_seconds = starting.Seconds();

  Connection connection(server.address());
  DEPCACHE_RETURN_IF_ERROR(ExpectAll(connection, options.items, key_of, true));
  PrintTable("Warm restart, with every item back",
             {{"items", FormatCount(options.items)},
              {"snapshot bytes", FormatCount(bytes)},
              {"save: SIGTERM to exit", FormatSeconds(stop_seconds)},
              {"load: start to listening", FormatSeconds(start_seconds)}});
  return absl::OkStatus();
}

}  // namespace depcache::bench
