#ifndef DEPCACHE_STORAGE_MEMORY_RECLAIM_GHOSTS_H_
#define DEPCACHE_STORAGE_MEMORY_RECLAIM_GHOSTS_H_

// When eviction drops a ghost, which kills all that depends on it. Each returns
// whether it dropped one. Thread-safe. Requires: no lock is held.

#include "storage/memory/store.h"

namespace depcache::storage {

// Looks at one ghost, if ghosts are crowding out values.
bool DropSurplusGhost(Store& store) ABSL_LOCKS_EXCLUDED(kGraphLock);
// For when there is no value left to evict.
bool DropAnyGhost(Store& store) ABSL_LOCKS_EXCLUDED(kGraphLock);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_RECLAIM_GHOSTS_H_
