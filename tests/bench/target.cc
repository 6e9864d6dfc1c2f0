#include "tests/bench/target.h"

#include <random>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "storage/base/status_macros.h"
#include "tests/bench/connection.h"
#include "tests/bench/operations.h"
#include "tests/support/server_process.h"

namespace depcache::bench {
namespace {

absl::Status RunAt(const std::string& address, const Benchmark& benchmark) {
  Connection connection(address);
  const Target target{connection,
                      absl::StrFormat("%08x:", std::random_device()())};
  DEPCACHE_RETURN_IF_ERROR(benchmark(target));
  return connection.Call(InvalidateNamespaceOperation(target.prefix)).status();
}

}  // namespace

absl::Status WithTarget(const ServerChoice& choice,
                        const Benchmark& benchmark) {
  if (choice.address) return RunAt(*choice.address, benchmark);

  test::ServerProcess server;
  DEPCACHE_RETURN_IF_ERROR(server.Start(
      {.flags = {"--memory", choice.memory, "--threads", choice.threads}}));
  absl::Status status = RunAt(server.address(), benchmark);
  const int exit_status = server.Stop();
  if (exit_status == 0) return status;
  return absl::InternalError(absl::StrCat(
      status.message(), status.ok() ? "" : "; ", "depcached ended with status ",
      exit_status, ":\n", absl::StripAsciiWhitespace(server.output())));
}

}  // namespace depcache::bench
