#ifndef DEPCACHE_STORAGE_SNAPSHOT_SAVER_H_
#define DEPCACHE_STORAGE_SNAPSHOT_SAVER_H_

#include <cstdint>

#include "absl/status/statusor.h"
#include "storage/memory/store.h"
#include "storage/snapshot/block_file.h"
#include "storage/snapshot/progress_log.h"

namespace depcache::storage::snapshot {

// Gives `sink` the blocks that describe the live contents of `store`, and
// returns how many items they hold. Requires: nothing else is using the store.
absl::StatusOr<int64_t> SaveBlocks(Store& store, int64_t run,
                                   ProgressLog& progress, BlockSink sink);

}  // namespace depcache::storage::snapshot

#endif  // DEPCACHE_STORAGE_SNAPSHOT_SAVER_H_
