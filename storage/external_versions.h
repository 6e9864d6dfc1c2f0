#ifndef DEPCACHE_STORAGE_EXTERNAL_VERSIONS_H_
#define DEPCACHE_STORAGE_EXTERNAL_VERSIONS_H_

// For a cache that takes its invalidations, and their versions, from elsewhere.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "storage/base/clock.h"
#include "storage/base/names.h"
#include "storage/types.h"

namespace depcache::storage {

// How far the versions on disk follow some other history.
struct Position {
  // Names that history. Zero if the versions are this cache's own.
  int64_t source = 0;
  int64_t revision = 0;
  // The newest version on disk. Ignored in a Followed.
  Version newest = 0;
};

// One step of that history. The default one changes nothing.
struct Followed {
  Scope scope = Scope::kTag;
  // Valid and canonical.
  std::vector<std::string> names{};
  Duration grace{};
  Version version = 0;
  // If false, only the versions change.
  bool kills = false;
  std::optional<Position> position{};
};

class Invalidator;
struct Store;
class VersionStore;

// The calls for Options::follower, which uses no other invalidation.
// Thread-safe.
class ExternalVersions {
 public:
  ExternalVersions(Store& store, Invalidator& invalidator,
                   VersionStore& versions)
      : store_(store), invalidator_(invalidator), versions_(versions) {}

  // Takes effect before it returns, and calls `done`, in order, once
  // GetVersions shows it. Fails, with no effect and no call, while the disk is
  // too far behind.
  absl::Status Follow(const Followed& change, const Callback<Version>& done);
  // As of the last Follow that has called back. Requires: one has.
  Position position() const;
  // Ends the items, fill tokens and leases of those keys, without visiting
  // items. Call it for a partition that is gained as well as for one that is
  // lost: a token with a source_age can date from before the gain, and this
  // cache has not seen the changes of that time.
  void DropPartitions(absl::Span<const size_t> partitions);

 private:
  Store& store_;
  Invalidator& invalidator_;
  VersionStore& versions_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_EXTERNAL_VERSIONS_H_
