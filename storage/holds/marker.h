#ifndef DEPCACHE_STORAGE_HOLDS_MARKER_H_
#define DEPCACHE_STORAGE_HOLDS_MARKER_H_

// An empty file in the data directory, NEAR-<milliseconds>, says that clients
// may use copies for that long after the process has gone. Its name is all that
// it holds, so it cannot be torn. Both functions require the directory's lock.

#include "absl/status/statusor.h"
#include "storage/options.h"

namespace depcache::storage {

// Leaves this run's marker, if it needs one. Returns how long the holders of
// earlier runs may still use their copies.
absl::StatusOr<Duration> MarkHolds(const Options& options, bool first_run);

// Requires: no copy of any run can be in use.
void UnmarkHolds(const Options& options);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_HOLDS_MARKER_H_
