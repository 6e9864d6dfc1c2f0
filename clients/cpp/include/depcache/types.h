#ifndef DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_TYPES_H_
#define DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_TYPES_H_

#include <cstdint>
#include <string>
#include <vector>

#include "depcache/options.h"

namespace depcache {

struct GetResult {
  // An empty value is a hit.
  bool found = false;
  std::string value{};
  int64_t version = 0;
  uint32_t flags = 0;
  bool stale = false;
  // Present on a miss and on a stale hit. Pass it to Set.
  std::string fill_token{};
  bool lease_granted = false;
  // For a caller that asked for a lease: load the value rather than wait.
  bool fill_failed = false;
};

// Numbered as in cache.proto, which explains each.
enum class SetOutcome {
  kStored = 1,
  kExists = 2,
  kNotFound = 3,
  kVersionMismatch = 4,
  kStaleFill = 5,
  kDependencyMissing = 6,
};

struct SetResult {
  bool stored() const { return outcome == SetOutcome::kStored; }

  SetOutcome outcome{};
  // 0 for a refusal.
  int64_t version = 0;
  // For a refusal: the key, tag or namespace that caused it, where known.
  std::string detail{};
};

// A tag or a namespace whose version is wanted.
struct VersionQuery {
  std::string name{};
  // Hides soft invalidations that are no older than this.
  Duration max_staleness{};
};

// In request order.
struct Versions {
  std::vector<int64_t> tags{};
  std::vector<int64_t> namespaces{};
};

// The part of "<first>.<second>" that a query holds fixed.
enum class Dimension { kFirst, kSecond };

struct QueryPage {
  // The other part of each match. May be empty although more pages follow.
  std::vector<std::string> matches{};
  // Empty on the last page.
  std::string next_page_token{};
};

// Of one client's near cache.
struct NearCounters {
  // Keys that were read from a copy, and keys that had no usable one.
  int64_t hits = 0;
  int64_t misses = 0;
  // What it keeps now. The bytes are those that count against near_bytes.
  int64_t copies = 0;
  int64_t bytes = 0;
  // Copies that a server took back.
  int64_t recalls = 0;
};

}  // namespace depcache

#endif  // DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_TYPES_H_
