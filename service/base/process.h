#ifndef DEPCACHE_SERVICE_BASE_PROCESS_H_
#define DEPCACHE_SERVICE_BASE_PROCESS_H_

// Facts about this process.

#include <chrono>
#include <cstdint>

namespace depcache::service {

const char* ServerVersion();

// In user and kernel mode, over all threads.
std::chrono::nanoseconds CpuTime();

// Zero if /proc is not mounted.
int64_t ResidentBytes();

// The cores in the affinity mask.
int UsableCores();

// To the hard limit. The usual soft one, 1,024, would let connections take the
// descriptors that RocksDB needs.
void RaiseOpenFileLimit();

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_BASE_PROCESS_H_
