#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_SERVER_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_SERVER_H_

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "tests/bench/support/connection.h"
#include "tests/bench/support/row.h"
#include "tests/support/server_process.h"

namespace depcache::bench {

// A depcached that lasts for one measurement.
class OwnServer {
 public:
  // Unless `options` say otherwise, it has one thread and room for the items.
  // After Stop, starts it again on the same data.
  absl::Status Start(const Options& options);
  // Also gives the server one core and this process another, if there are two.
  absl::Status StartPinned(const Options& options);
  // Fails unless the stop is clean.
  absl::Status Stop();

  // These require a Start that succeeded.
  Connection& connection() { return *connection_; }
  const std::string& address() const { return process_.address(); }
  pid_t pid() const { return process_.pid(); }
  std::string data_dir() const { return process_.data_dir(); }

 private:
  test::ServerProcess process_;
  std::optional<Connection> connection_;
};

// A server that may hold other data.
struct Target {
  Connection& connection;
  // A namespace of this run's own, with its colon. Every key and tag starts
  // with it, so that a run neither reads nor kills other data on the server.
  std::string prefix;
};

// `options`, with 2 GiB and a thread for each core unless they say otherwise.
Options WholeMachine(Options options);

// Makes a row that runs against `options.server`, or else against a server of
// its own with the WholeMachine. It leaves nothing live behind.
Row OnAnyServer(Figures (*measure)(const Target&, const Options&));

// A size from /proc/PID/status, such as "VmRSS", in bytes.
absl::StatusOr<double> ProcessBytes(pid_t pid, const std::string& field);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_SERVER_H_
