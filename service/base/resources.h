#ifndef DEPCACHE_SERVICE_BASE_RESOURCES_H_
#define DEPCACHE_SERVICE_BASE_RESOURCES_H_

#include <cstdint>
#include <optional>
#include <string>

namespace depcache::service {

// The tightest limits on this process's control groups and their ancestors, in
// cgroups of version 1 or 2.
struct CgroupLimits {
  // The CPU quota, rounded up.
  std::optional<int> cores;
  std::optional<uint64_t> memory;
};

// Reads /proc and the mounts that it names, all below `root`. A file that is
// missing or malformed sets no limit.
CgroupLimits ReadCgroupLimits(const std::string& root = "");

// What this process may use.
struct Resources {
  int cores = 1;
  // The cgroup's, if it is less than the machine has.
  std::optional<uint64_t> memory_limit{};
  std::optional<uint64_t> machine_memory{};
};

Resources FindResources();

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_BASE_RESOURCES_H_
