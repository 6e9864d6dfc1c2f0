#ifndef DEPCACHE_TESTS_BENCH_TARGET_H_
#define DEPCACHE_TESTS_BENCH_TARGET_H_

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"

namespace depcache::test {
class ServerProcess;
}  // namespace depcache::test

namespace depcache::bench {

class Connection;

// The server to measure.
struct Target {
  Connection& connection;
  // A namespace of this run's own, with its colon. Every key and tag starts
  // with it, so that a run neither reads nor kills other data on the server.
  std::string prefix;
  // Null unless this run started the server, with `flags`.
  test::ServerProcess* process = nullptr;
  std::vector<std::string> flags{};
};

struct ServerChoice {
  // Of a running server. Without it, one is started with the settings below.
  std::optional<std::string> address;
  std::string memory = "2GiB";
  std::string threads = "auto";
};

using Benchmark = std::function<absl::Status(const Target&)>;

// Runs `benchmark` against the chosen server, and leaves nothing live behind.
absl::Status WithTarget(const ServerChoice& choice, const Benchmark& benchmark);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_TARGET_H_
