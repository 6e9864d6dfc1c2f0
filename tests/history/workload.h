#ifndef DEPCACHE_TESTS_HISTORY_WORKLOAD_H_
#define DEPCACHE_TESTS_HISTORY_WORKLOAD_H_

#include "tests/history/client.h"

namespace depcache::history {

struct Workload {
  ClientOptions client{};
  // Fixes each client's choices, though not how the clients interleave.
  uint64_t seed = 1;
  // These make random calls. Others run the directed races, in pairs.
  int clients = 6;
  // A directory to share with near readers, as near_reads.h says. The races are
  // then aimed at their copies, and the other clients leave time to make some.
  std::string near_directory{};
  // Asked by every thread, with the number of random steps so far.
  std::function<bool(int64_t steps)> done{};
};

// Runs the clients until `done`. Every name is new, so the server need not be
// empty. Keys that depend on each other share a "{...}" part, unless the
// clients work across slots; tags and namespaces span those groups.
History Record(const Workload& workload);

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_WORKLOAD_H_
