#include "storage/external_versions.h"

#include "storage/invalidator.h"
#include "storage/memory/ops/invalidation.h"
#include "storage/versions/version_store.h"

namespace depcache::storage {

absl::Status ExternalVersions::Follow(const Followed& change,
                                      const Callback<Version>& done) {
  return invalidator_.Follow(change, done);
}

Position ExternalVersions::position() const { return versions_.position(); }

void ExternalVersions::DropPartitions(absl::Span<const size_t> partitions) {
  ForgetPartitions(store_, partitions);
}

}  // namespace depcache::storage
