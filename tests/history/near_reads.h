#ifndef DEPCACHE_TESTS_HISTORY_NEAR_READS_H_
#define DEPCACHE_TESTS_HISTORY_NEAR_READS_H_

#include <filesystem>
#include <string>
#include <vector>

#include "tests/history/ticker.h"

// Near readers are programs that use the client libraries, such as those in
// tests/near/readers. They share a directory with the checker. Its file "keys"
// lists what to read, and each reader appends its answers to a file NAME.reads:
//
//   START END MAX_STALENESS ANSWER VERSION KEY VALUE
//
// The first three are nanoseconds, and the times are CLOCK_MONOTONIC's. ANSWER
// is "miss", "stale", "hit", or "near" for a hit during which the client
// counted a near hit. VALUE ends before the value's first colon. Failures are
// left out.

namespace depcache::history {

void OfferKeys(const std::filesystem::path& directory,
               const std::vector<std::string>& keys);

// In no order. The readers may still be running, or have been killed.
History CollectReads(const std::filesystem::path& directory,
                     const Ticker& ticker, bool evicting);

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_NEAR_READS_H_
