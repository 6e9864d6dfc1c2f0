#ifndef DEPCACHE_TESTS_BENCH_MEASURE_OWN_SERVER_H_
#define DEPCACHE_TESTS_BENCH_MEASURE_OWN_SERVER_H_

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "tests/bench/connection.h"
#include "tests/bench/measure/measurements.h"
#include "tests/support/server_process.h"

namespace depcache::bench {

// A depcached that lasts for one measurement.
class OwnServer {
 public:
  // Without `options.memory`, there is room for `options.items`.
  absl::Status Start(const MeasureOptions& options);
  // Also gives the server one core and this process another, if there are two.
  absl::Status StartPinned(const MeasureOptions& options);

  // Stores items 0 to `count` - 1 of workload.h.
  absl::Status LoadItems(int64_t count, bool tagged = false);

  // These require a Start that succeeded.
  Connection& connection() { return *connection_; }
  const std::string& address() const { return process_.address(); }
  pid_t pid() const { return process_.pid(); }

 private:
  test::ServerProcess process_;
  std::optional<Connection> connection_;
};

// Fails unless `answer` is a hit with the value that workload.h gives `key`.
absl::Status CheckItem(const std::string& key, const v1::GetResponse& answer,
                       size_t value_bytes);

// A size from /proc/PID/status, such as "VmRSS", in bytes.
absl::StatusOr<double> ProcessBytes(pid_t pid, const std::string& field);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_MEASURE_OWN_SERVER_H_
