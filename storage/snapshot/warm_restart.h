#ifndef DEPCACHE_STORAGE_SNAPSHOT_WARM_RESTART_H_
#define DEPCACHE_STORAGE_SNAPSHOT_WARM_RESTART_H_

// Carries the items from one run of the server to the next, in the file
// "snapshot" of the data directory. Losing it costs only hits, so both
// functions report trouble as a warning. Requires: nothing else is using the
// store.

#include "storage/memory/store.h"
#include "storage/versions/version_store.h"

namespace depcache::storage::snapshot {

// Call just before closing `versions`.
void Save(Store& store, const VersionStore& versions);

// Loads the snapshot if the run just before this one wrote it and then closed
// the version store. Opening that store has synced a new run number, so no
// snapshot is used twice, whatever becomes of the file. Removes the file in any
// case.
void Load(Store& store, const VersionStore& versions);

}  // namespace depcache::storage::snapshot

#endif  // DEPCACHE_STORAGE_SNAPSHOT_WARM_RESTART_H_
