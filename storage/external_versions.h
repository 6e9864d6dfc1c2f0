#ifndef DEPCACHE_STORAGE_EXTERNAL_VERSIONS_H_
#define DEPCACHE_STORAGE_EXTERNAL_VERSIONS_H_

// For a cache that takes its invalidations, and their versions, from elsewhere.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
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

// Gets a name with the version of its latest invalidation.
using NameVisitor = absl::FunctionRef<void(Scope, std::string_view, Version)>;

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
  // GetVersions shows it and the recalls of it, of earlier changes and of
  // DropPartitions are done. Fails, with no effect and no call, while the disk
  // is too far behind.
  absl::Status Follow(const Followed& change, const Callback<Version>& done);
  // As of the last Follow that has called back. Requires: one has.
  Position position() const;
  // Ends the items, fill tokens, leases and holds of those keys, without
  // visiting items. Call it for a partition that is gained as well as for one
  // that is lost: a token with a source_age can date from before the gain, and
  // this cache has not seen the changes of that time.
  void DropPartitions(absl::Span<const size_t> partitions);

  // Visits one page of the tags and namespaces on disk and then the last Flush,
  // and returns the `from` of the next page. That is empty for the first page,
  // and after the last. Waits for the disk.
  absl::StatusOr<std::string> ListNames(std::string_view from,
                                        NameVisitor visit) const;

  // From now on, items get only versions above `after` and up to `last`.
  // Requires: no write is running.
  void UseItemVersions(Version after, Version last);
  // Of that range; none before the first.
  Version item_versions_left() const;
  Version last_item_version() const;

 private:
  Store& store_;
  Invalidator& invalidator_;
  VersionStore& versions_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_EXTERNAL_VERSIONS_H_
