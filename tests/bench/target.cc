#include "tests/bench/target.h"

#include <random>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "common/status_macros.h"
#include "tests/bench/connection.h"
#include "tests/bench/operations.h"
#include "tests/support/server_process.h"

namespace depcache::bench {
namespace {

absl::Status RunAt(const std::string& address, const Benchmark& benchmark,
                   test::ServerProcess* process = nullptr,
                   const std::vector<std::string>& flags = {}) {
  Connection connection(address);
  const Target target{connection,
                      absl::StrFormat("%08x:", std::random_device()()), process,
                      flags};
  DEPCACHE_RETURN_IF_ERROR(benchmark(target));
  if (process != nullptr) return absl::OkStatus();
  return connection.Call(InvalidateNamespaceOperation(target.prefix)).status();
}

}  // namespace

absl::Status WithTarget(const ServerChoice& choice,
                        const Benchmark& benchmark) {
  if (choice.address) return RunAt(*choice.address, benchmark);

  test::ServerProcess server;
  const std::vector<std::string> flags = {"--memory", choice.memory,
                                          "--threads", choice.threads};
  DEPCACHE_RETURN_IF_ERROR(server.Start({.flags = flags}));
  absl::Status status = RunAt(server.address(), benchmark, &server, flags);
  const int exit_status = server.Stop();
  if (exit_status == 0) return status;
  return absl::InternalError(absl::StrCat(
      status.message(), status.ok() ? "" : "; ", "depcached ended with status ",
      exit_status, ":\n", absl::StripAsciiWhitespace(server.output())));
}

}  // namespace depcache::bench
