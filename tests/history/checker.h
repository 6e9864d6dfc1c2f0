#ifndef DEPCACHE_TESTS_HISTORY_CHECKER_H_
#define DEPCACHE_TESTS_HISTORY_CHECKER_H_

#include <cstdint>
#include <map>
#include <string>

#include "tests/history/call.h"

namespace depcache::history {

enum class Check : uint8_t {
  kStale,         // No call sees what a call or the time has killed.
  kCold,          // Every miss has a cause.
  kTorn,          // A hit is a whole value of that key, with its own version.
  kLinearizable,  // One key's calls have an order.
  kAcyclic,       // No cycle of dependencies is accepted.
  kVersions,      // A name's version grows with each invalidation.
};

struct Excuses {
  // A miss is excused if Inspect says that this very key was evicted.
  bool evicting = false;
  // Every miss is excused.
  bool lossy = false;
  // An edge between slots holds only from the end of the call that adds it, so
  // calls that overlap may close a cycle.
  bool remote_edges = false;
};

struct Verdict {
  // The first counter-example of each check that failed.
  std::map<Check, std::string> violations;
  int64_t calls = 0;
  int64_t hits = 0;
  int64_t misses = 0;
  int64_t stale_hits = 0;
  int64_t evicted_misses = 0;  // Those that only an eviction explains.
  int64_t restored = 0;        // Refills that got their item back.
  int64_t near_hits = 0;
  // Those near hits whose item the server had replaced, without saying so yet.
  int64_t lagging = 0;
  // Hits on their way to a near reader while their item's end was acknowledged.
  int64_t overtaken = 0;
  int64_t unknown = 0;
  std::string first_unknown;

  // The counts on one line, then the counter-examples.
  std::string ToString() const;
};

// Reports only what no order of the concurrent calls can explain. Expects a
// server that refuses cycles.
Verdict CheckHistory(const History& history, Excuses excuses);

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_CHECKER_H_
