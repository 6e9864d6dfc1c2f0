#ifndef DEPCACHE_TESTS_BENCH_TRACE_H_
#define DEPCACHE_TESTS_BENCH_TRACE_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace depcache::bench {

// The keys of a trace: a file with one big-endian 32-bit key per access, raw or
// compressed with xz. An empty or truncated trace is an error.
absl::StatusOr<std::vector<uint32_t>> ReadTrace(const std::string& path);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_TRACE_H_
