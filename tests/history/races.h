#ifndef DEPCACHE_TESTS_HISTORY_RACES_H_
#define DEPCACHE_TESTS_HISTORY_RACES_H_

#include <string>

#include "tests/history/client.h"

namespace depcache::history {

// Runs one directed race between two idle clients, on names that only this
// `prefix` and `round` use. Successive rounds take the races in turn. It judges
// nothing: the calls join the history.
void RunRace(Client& first, Client& second, const std::string& prefix,
             int round);

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_RACES_H_
