#ifndef DEPCACHE_TESTS_HISTORY_LINEARIZABILITY_H_
#define DEPCACHE_TESTS_HISTORY_LINEARIZABILITY_H_

#include <optional>
#include <string>
#include <vector>

#include "tests/history/lifetimes.h"

namespace depcache::history {

// Looks for an order of one key's `calls`, given as in a History, that respects
// real time and explains every answer. Returns a counter-example if there is
// none. An item may vanish once something else may have killed it, or at any
// time if `evicting`, and only a refill brings it back. With `lossy`, a miss
// proves nothing.
std::optional<std::string> FindNonlinearCalls(
    const std::vector<const Call*>& calls, const Lifetimes& lifetimes,
    bool evicting, bool lossy);

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_LINEARIZABILITY_H_
