#ifndef DEPCACHE_STORAGE_INSPECTION_H_
#define DEPCACHE_STORAGE_INSPECTION_H_

// What Cache::Inspect takes and returns.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "storage/types.h"

namespace depcache::storage {

struct InspectQuery {
  std::string_view key{};
  // How many edges away to look. Zero means 1.
  int64_t depth = 0;
  // How many edges to list in each direction. Zero means kDefaultPageSize.
  int64_t max_edges = 0;
};

enum class KeyState { kAbsent, kLive, kStale, kEvicted };

// Why a key is not live.
struct Reason {
  Cause cause;
  // The tag, namespace or dependency at fault.
  std::string culprit;
  // It happened at least this long ago.
  Duration age;
};

// The far end of one edge.
struct Relative {
  std::string key;
  // The near end: the inspected key or an earlier relative.
  std::string via;
  int32_t depth = 0;
  KeyState state = KeyState::kAbsent;
  Version version = 0;
  // It has further edges in this direction that are not listed.
  bool cut = false;
};

// The edges in one direction, nearest first.
struct Relatives {
  // Of the inspected key itself.
  size_t direct_count = 0;
  std::vector<Relative> listed;
  // Some edge, at any depth, is not listed.
  bool cut = false;
};

struct Inspection {
  KeyState state = KeyState::kAbsent;
  // Present unless the key is live, or its death is forgotten.
  std::optional<Reason> reason;
  bool leased = false;

  // The rest is empty for an absent key.
  size_t value_bytes = 0;
  Version version = 0;
  uint32_t flags = 0;
  // Until its own TTL or its grace ends. For a stale item it may be less: the
  // TTL of a stale ancestor, which nothing can extend.
  std::optional<Duration> time_left;
  // In byte order.
  std::vector<std::string> tags;
  Relatives dependencies;
  Relatives dependents;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_INSPECTION_H_
