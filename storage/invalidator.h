#ifndef DEPCACHE_STORAGE_INVALIDATOR_H_
#define DEPCACHE_STORAGE_INVALIDATOR_H_

#include <atomic>
#include <cstdint>

#include "storage/base/names.h"
#include "storage/holds/in_order.h"
#include "storage/memory/reclaim/sweeper.h"
#include "storage/memory/store.h"
#include "storage/observe/observer.h"
#include "storage/types.h"
#include "storage/versions/version_store.h"

namespace depcache::storage {

// The calls that join memory and disk: invalidations and their versions.
// Thread-safe.
class Invalidator {
 public:
  Invalidator(Store& store, Sweeper& sweeper, VersionStore& versions,
              Observer& observer)
      : store_(store),
        sweeper_(sweeper),
        versions_(versions),
        observer_(observer) {}

  void Invalidate(Scope scope, Names names, Duration grace,
                  Callback<Version> done);
  void GetVersions(Names tags, Names namespaces, Tolerances max_staleness,
                   Callback<Versions> done);
  absl::Status Follow(const Followed& change, const Callback<Version>& done);
  void DropPartitions(absl::Span<const size_t> partitions);

  void AddTo(Stats& stats) const;

 private:
  absl::Status CheckRoom() const;
  void HoldUpFollowing(const Recalls& recalls);
  Recalls Apply(Scope scope, const std::vector<std::string>& names,
                Duration grace);

  Store& store_;
  Sweeper& sweeper_;
  VersionStore& versions_;
  Observer& observer_;
  // The callbacks of Follow, which wait for all earlier recalls.
  InOrder followed_;
  // Of the invalidations that wait for recalls.
  std::atomic<size_t> waiting_bytes_ = 0;
  std::atomic<int64_t> tags_ = 0;
  std::atomic<int64_t> namespaces_ = 0;
  std::atomic<int64_t> flushes_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_INVALIDATOR_H_
