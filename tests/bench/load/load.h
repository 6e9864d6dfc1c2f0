// The two jobs of depcache-bench that harness/processes.py starts.
#ifndef DEPCACHE_TESTS_BENCH_LOAD_LOAD_H_
#define DEPCACHE_TESTS_BENCH_LOAD_LOAD_H_

#include <cstdint>
#include <string>

#include "absl/status/status.h"

namespace depcache::bench::load {

// The load for one server, as the flags in load.cc describe it. It takes
// commands on stdin, so that its connections and its record of invalidations
// last through interleaved runs, and answers each with one line of JSON.
//
//   settle               waits for the server to fall idle
//   load                 stores the items, and settles
//   closed SECONDS       runs flat out
//   lone COUNT SECONDS   sends COUNT requests, each after so long a pause
//   views COUNT USERS    runs the shop flat out for COUNT page views, with
//                        USERS sharing each request
//   open SECONDS RATE    sends RATE requests a second; the percentiles cover
//                        every such run so far
absl::Status RunLoad(uint32_t items);

// Shows what a unary Get costs in gRPC alone. One thread with a completion
// queue answers every call with the same value.
absl::Status ServeEmpty(const std::string& address);

}  // namespace depcache::bench::load

#endif  // DEPCACHE_TESTS_BENCH_LOAD_LOAD_H_
