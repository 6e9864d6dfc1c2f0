#include "storage/external_versions.h"

#include <algorithm>

#include "storage/invalidator.h"
#include "storage/versions/version_store.h"

namespace depcache::storage {

absl::Status ExternalVersions::Follow(const Followed& change,
                                      const Callback<Version>& done) {
  return invalidator_.Follow(change, done);
}

Position ExternalVersions::position() const { return versions_.position(); }

void ExternalVersions::DropPartitions(absl::Span<const size_t> partitions) {
  invalidator_.DropPartitions(partitions);
}

absl::StatusOr<std::string> ExternalVersions::ListNames(
    std::string_view from, NameVisitor visit) const {
  return versions_.ListNames(from, visit);
}

void ExternalVersions::UseItemVersions(Version after, Version last) {
  store_.counter.MoveToRange(after, last);
}

Version ExternalVersions::item_versions_left() const {
  return std::max<Version>(store_.counter.range_end() - last_item_version(), 0);
}

Version ExternalVersions::last_item_version() const {
  return store_.counter.last();
}

}  // namespace depcache::storage
