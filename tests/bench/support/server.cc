#include "tests/bench/support/server.h"

#include <sched.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <random>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "common/status_macros.h"
#include "tests/bench/support/operations.h"

namespace depcache::bench {
namespace {

std::vector<int> AllowedCores() {
  std::vector<int> cores;
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof(allowed), &allowed) != 0) return cores;
  for (int core = 0; core < CPU_SETSIZE; ++core) {
    if (CPU_ISSET(core, &allowed)) cores.push_back(core);
  }
  return cores;
}

// Threads that start later inherit the core.
absl::Status PinThreads(pid_t pid, int core) {
  cpu_set_t only;
  CPU_ZERO(&only);
  CPU_SET(core, &only);
  std::error_code error;
  for (const auto& task : std::filesystem::directory_iterator(
           absl::StrCat("/proc/", pid, "/task"), error)) {
    pid_t thread = 0;
    if (absl::SimpleAtoi(task.path().filename().string(), &thread) &&
        sched_setaffinity(thread, sizeof(only), &only) != 0 && errno != ESRCH) {
      return absl::ErrnoToStatus(errno, "pinning a thread");
    }
  }
  return absl::ErrnoToStatus(error.value(), "listing threads");
}

}  // namespace

absl::Status OwnServer::Start(const Options& options) {
  if (options.server) {
    return absl::InvalidArgumentError(
        "this row starts its own servers, so it cannot be used with --server");
  }
  const std::string memory =
      options.memory.value_or(absl::StrCat(options.roomy_mebibytes(), "MiB"));
  DEPCACHE_RETURN_IF_ERROR(
      process_.Start({.flags = {"--memory", memory, "--threads",
                                options.threads.value_or("1")}}));
  return connection_.emplace(address()).Stats().status();
}

absl::Status OwnServer::StartPinned(const Options& options) {
  static const auto& cores = *new std::vector<int>(AllowedCores());
  DEPCACHE_RETURN_IF_ERROR(Start(options));
  if (cores.empty()) return absl::InternalError("cannot list the usable cores");
  DEPCACHE_RETURN_IF_ERROR(PinThreads(pid(), cores.front()));
  return PinThreads(getpid(), cores.back());
}

absl::Status OwnServer::Stop() {
  // The server would wait out its drain time for an open stream.
  connection_.reset();
  const int status = process_.Stop();
  if (status == 0) return absl::OkStatus();
  return absl::InternalError(absl::StrCat("depcached ended with status ",
                                          status, ":\n", process_.output()));
}

Options WholeMachine(Options options) {
  options.memory = options.memory.value_or("2GiB");
  options.threads = options.threads.value_or("auto");
  return options;
}

Row OnAnyServer(Figures (*measure)(const Target&, const Options&)) {
  return [measure](const Options& options) -> Figures {
    const std::string prefix = absl::StrFormat("%08x:", std::random_device()());
    if (options.server) {
      Connection connection(*options.server);
      Figures figures = measure({connection, prefix}, options);
      DEPCACHE_RETURN_IF_ERROR(figures.status());
      DEPCACHE_RETURN_IF_ERROR(
          connection.Call(InvalidateNamespaceOperation(prefix)).status());
      return figures;
    }
    OwnServer server;
    DEPCACHE_RETURN_IF_ERROR(server.Start(WholeMachine(options)));
    Figures figures = measure({server.connection(), prefix}, options);
    // A crash explains a failed call, so it is reported first.
    DEPCACHE_RETURN_IF_ERROR(server.Stop());
    return figures;
  };
}

absl::StatusOr<double> ProcessBytes(pid_t pid, const std::string& field) {
  const std::string path = absl::StrCat("/proc/", pid, "/status");
  const std::string label = field + ":";
  std::ifstream file(path);
  for (std::string word; file >> word;) {
    double kibibytes = 0;
    if (word == label && file >> kibibytes) return kibibytes * 1024;
  }
  return absl::NotFoundError(absl::StrCat(path, " has no ", field));
}

}  // namespace depcache::bench
