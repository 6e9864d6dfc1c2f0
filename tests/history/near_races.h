#ifndef DEPCACHE_TESTS_HISTORY_NEAR_RACES_H_
#define DEPCACHE_TESTS_HISTORY_NEAR_RACES_H_

#include <string>

#include "tests/history/client.h"

namespace depcache::history {

// The key of `lane` that near readers are to read.
std::string RacedKey(const std::string& prefix, size_t lane);

// Stores that key below a chain of new ones, leaves the readers time to copy
// it, and ends its life from the top, in a way that `round` picks. Lanes may
// run at once, each with clients of its own.
void RunNearRace(Client& first, Client& second, const std::string& prefix,
                 size_t lane, int round);

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_NEAR_RACES_H_
