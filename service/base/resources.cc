#include "service/base/resources.h"

#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <limits>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "service/base/process.h"

namespace depcache::service {
namespace {

namespace fs = std::filesystem;
using Words = std::vector<std::string>;

Words LinesOf(const fs::path& path) {
  Words lines;
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) lines.push_back(line);
  return lines;
}

Words WordsOf(const fs::path& path) {
  Words words;
  std::ifstream file(path);
  for (std::string word; file >> word;) words.push_back(word);
  return words;
}

// Nothing for "max" and "-1", which mean no limit.
std::optional<uint64_t> NumberAt(const Words& words, size_t index) {
  uint64_t number = 0;
  if (index < words.size() && absl::SimpleAtoi(words[index], &number) &&
      number > 0)
    return number;
  return std::nullopt;
}

bool Lists(const std::string& list, const std::string& name) {
  const Words names = absl::StrSplit(list, ',');
  return std::ranges::find(names, name) != names.end();
}

// In the next two, `controller` names a hierarchy of version 1. Version 2 has
// one hierarchy, whose name is empty.

std::optional<fs::path> OwnGroup(const std::string& root,
                                 const std::string& controller) {
  for (const std::string& line : LinesOf(root + "/proc/self/cgroup")) {
    const Words fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() == 3 && Lists(fields[1], controller)) return fields[2];
  }
  return std::nullopt;
}

// The directories of this process's group and of the ancestors that it can see.
std::vector<fs::path> GroupDirectories(const std::string& root,
                                       const std::string& controller) {
  std::vector<fs::path> directories;
  const std::optional<fs::path> group = OwnGroup(root, controller);
  if (!group) return directories;
  for (const std::string& line : LinesOf(root + "/proc/self/mountinfo")) {
    // ID PARENT DEVICE TOP MOUNT_POINT ... - TYPE SOURCE OPTIONS
    const Words fields = absl::StrSplit(line, ' ');
    if (fields.size() < 10) continue;
    const std::string& type = fields[fields.size() - 3];
    const bool wanted =
        controller.empty()
            ? type == "cgroup2"
            : type == "cgroup" && Lists(fields.back(), controller);
    std::string top;
    std::string mount_point;
    if (!wanted || !absl::CUnescape(fields[3], &top) ||
        !absl::CUnescape(fields[4], &mount_point))
      continue;
    // A container often has only its own part of the hierarchy mounted.
    const fs::path below = group->lexically_relative(top);
    if (below.empty() || *below.begin() == "..") continue;
    directories.emplace_back(root + mount_point);
    for (const fs::path& name : below)
      directories.push_back(directories.back() / name);
  }
  return directories;
}

template <typename T>
void Tighten(std::optional<T>& limit, std::optional<T> other) {
  if (other && (!limit || *other < *limit)) limit = other;
}

std::optional<int> CoresOf(std::optional<uint64_t> quota,
                           std::optional<uint64_t> period) {
  if (!quota || !period) return std::nullopt;
  return static_cast<int>(std::min<uint64_t>((*quota - 1) / *period + 1,
                                             std::numeric_limits<int>::max()));
}

}  // namespace

CgroupLimits ReadCgroupLimits(const std::string& root) {
  CgroupLimits limits;
  for (const fs::path& group : GroupDirectories(root, "")) {
    const Words cpu = WordsOf(group / "cpu.max");
    Tighten(limits.cores, CoresOf(NumberAt(cpu, 0), NumberAt(cpu, 1)));
    // Past memory.high the process is not killed, but all but stopped.
    for (const char* file : {"memory.max", "memory.high"})
      Tighten(limits.memory, NumberAt(WordsOf(group / file), 0));
  }
  for (const fs::path& group : GroupDirectories(root, "cpu")) {
    Tighten(limits.cores,
            CoresOf(NumberAt(WordsOf(group / "cpu.cfs_quota_us"), 0),
                    NumberAt(WordsOf(group / "cpu.cfs_period_us"), 0)));
  }
  for (const fs::path& group : GroupDirectories(root, "memory")) {
    Tighten(limits.memory,
            NumberAt(WordsOf(group / "memory.limit_in_bytes"), 0));
    // This one also covers the ancestors that are not mounted.
    const Words stats = WordsOf(group / "memory.stat");
    const auto name = std::ranges::find(stats, "hierarchical_memory_limit");
    Tighten(limits.memory, NumberAt(stats, name - stats.begin() + 1));
  }
  // Version 1 shows no limit as 2^63 less a page.
  if (limits.memory >= uint64_t{1} << 62) limits.memory.reset();
  return limits;
}

Resources FindResources() {
  const CgroupLimits limits = ReadCgroupLimits();
  Resources resources{UsableCores(), limits.memory};
  if (limits.cores) resources.cores = std::min(resources.cores, *limits.cores);
  if (const int64_t pages = sysconf(_SC_PHYS_PAGES); pages > 0) {
    resources.machine_memory = pages * sysconf(_SC_PAGESIZE);
    if (limits.memory >= resources.machine_memory)
      resources.memory_limit.reset();
  }
  return resources;
}

}  // namespace depcache::service
