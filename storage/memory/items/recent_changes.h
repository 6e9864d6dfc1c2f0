#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_RECENT_CHANGES_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_RECENT_CHANGES_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "storage/base/names.h"

namespace depcache::storage {

// Remembers, in fixed space, when names last changed. It may say that a name
// has changed when it has not, but never the reverse. Not thread-safe.
//
// Each bucket keeps its five newest changes, and the oldest of them stands for
// all that it has forgotten. A false alarm therefore needs five changes in one
// bucket, or two names that share a bucket and 32 more bits of hash.
class RecentChanges {
 public:
  // Takes 64 bytes a bucket.
  explicit RecentChanges(size_t buckets) : buckets_(buckets) {}

  void Note(uint64_t hash, Version version);
  bool MayHaveChangedAfter(uint64_t hash, Version version) const;

 private:
  static constexpr size_t kWays = 5;

  struct alignas(64) Bucket {
    std::array<Version, kWays> versions{};
    std::array<uint32_t, kWays> fingerprints{};
  };

  size_t IndexOf(uint64_t hash) const;

  std::vector<Bucket> buckets_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_RECENT_CHANGES_H_
