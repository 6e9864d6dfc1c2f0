#include "tests/bench/measure/own_server.h"

#include <sched.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/measure/workload.h"
#include "tests/bench/operations.h"
#include "tests/bench/verifier.h"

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

absl::Status OwnServer::Start(const MeasureOptions& options) {
  const std::string memory = options.memory.value_or(
      absl::StrCat(RoomyMebibytes(options.items), "MiB"));
  DEPCACHE_RETURN_IF_ERROR(process_.Start(
      {.flags = {"--memory", memory, "--threads", options.threads}}));
  return connection_.emplace(address()).Stats().status();
}

absl::Status OwnServer::StartPinned(const MeasureOptions& options) {
  static const auto& cores = *new std::vector<int>(AllowedCores());
  DEPCACHE_RETURN_IF_ERROR(Start(options));
  if (cores.empty()) return absl::InternalError("cannot list the usable cores");
  DEPCACHE_RETURN_IF_ERROR(PinThreads(pid(), cores.front()));
  return PinThreads(getpid(), cores.back());
}

absl::Status OwnServer::LoadItems(int64_t count, bool tagged) {
  return Load(connection(), count, [tagged](int64_t i, v1::SetRequest& set) {
    set.set_key(ItemKey(i));
    set.set_value(ItemValue(set.key()));
    if (!tagged) return;
    for (const std::string& tag : SharedTags(i)) set.add_tags(tag);
  });
}

absl::Status CheckItem(const std::string& key, const v1::GetResponse& answer,
                       size_t value_bytes) {
  if (!answer.found()) return WrongAnswer(key, "missed, but is live");
  if (IsItemValue(answer.value(), key, value_bytes)) return absl::OkStatus();
  return WrongAnswer(key, "has the wrong value");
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
