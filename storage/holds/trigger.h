#ifndef DEPCACHE_STORAGE_HOLDS_TRIGGER_H_
#define DEPCACHE_STORAGE_HOLDS_TRIGGER_H_

#include <cstdint>
#include <string_view>
#include <vector>

#include "storage/base/clock.h"
#include "storage/memory/index/hash.h"

namespace depcache::storage {

// Stands for a name whose change ends or shortens the life of a held item. It
// is a hash, and a collision costs only a needless recall.
using Trigger = uint64_t;

inline Trigger KeyTrigger(const Hashed& key) { return key.hash; }
inline Trigger TagTrigger(std::string_view tag) { return Hashed(tag).hash + 1; }
// For the keys below `name`. The key `name` is in that namespace too, and has
// only its KeyTrigger.
inline Trigger PrefixTrigger(std::string_view name) {
  return Hashed(name).hash + 2;
}

// All that an item's life hangs on, apart from its own TTL.
struct Lifeline {
  // Of itself and its ancestors, each once.
  std::vector<Trigger> triggers;
  Instant ancestors_expire = kNever;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_HOLDS_TRIGGER_H_
