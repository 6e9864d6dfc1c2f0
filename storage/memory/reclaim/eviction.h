#ifndef DEPCACHE_STORAGE_MEMORY_RECLAIM_EVICTION_H_
#define DEPCACHE_STORAGE_MEMORY_RECLAIM_EVICTION_H_

#include <string_view>

#include "storage/memory/store.h"

namespace depcache::storage {

// Evicts until the budget holds, taking dead items first and then the coldest
// of each sample. `spare`, the key just written, goes only if nothing else can.
// Thread-safe. Requires: no lock is held.
void MakeRoom(Store& store, std::string_view spare = {})
    ABSL_LOCKS_EXCLUDED(kGraphLock);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_RECLAIM_EVICTION_H_
