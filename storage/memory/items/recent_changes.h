#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_RECENT_CHANGES_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_RECENT_CHANGES_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "storage/base/names.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/items/checkpoints.h"

namespace depcache::storage {

// Remembers, in bounded space, when names last changed. It may say that a name
// has changed when it has not, but never the reverse. Not thread-safe.
//
// Each bucket keeps its 15 newest changes, and a floor that stands for all that
// it has forgotten. A false alarm therefore needs 16 changes in one bucket, or
// two names that share a bucket and a fingerprint of 14 to 24 bits.
//
// Rather than forget a change that a fill may still ask about, the table
// doubles, as far as it may. It goes back once all its changes are too old.
class RecentChanges {
 public:
  // Starts with `buckets` of 128 bytes, and may grow to `most_bytes`. Only the
  // growth is charged to `account`.
  RecentChanges(size_t buckets, size_t most_bytes, Account& account,
                const Checkpoints& checkpoints);

  void Note(uint64_t hash, Version version);
  bool MayHaveChangedAfter(uint64_t hash, Version version) const;
  // Safe to call while another thread writes.
  void Prefetch(uint64_t hash) const;
  // Returns to the first size if no change is newer than the horizon.
  void ShrinkIfQuiet();

  size_t charged_bytes() const {
    return (buckets_.size() - (buckets_.size() >> doublings_)) * sizeof(Bucket);
  }

 private:
  static constexpr int kFingerprintBits = 24;
  static constexpr int kOffsetBits = 64 - kFingerprintBits;
  // Each uses up one bit of the fingerprints.
  static constexpr int kMostDoublings = 10;

  struct Change {
    // Its version less the floor. Zero is a free place.
    uint64_t offset : kOffsetBits;
    uint64_t fingerprint : kFingerprintBits;
  };
  struct alignas(64) Bucket {
    // Forgets the changes up to `version`.
    void RaiseFloor(Version version);
    // The change with that fingerprint, or else the oldest.
    Change& PlaceFor(uint32_t fingerprint);

    Version floor = 0;
    std::array<Change, 15> changes{};
  };
  struct Place {
    size_t bucket;
    uint32_t fingerprint;
  };

  Place PlaceOf(uint64_t hash) const;
  bool Grow();
  void SetBuckets(std::vector<Bucket> buckets);

  std::vector<Bucket> buckets_;
  // The address and size of `buckets_`, for Prefetch.
  std::atomic<uintptr_t> address_;
  std::atomic<size_t> size_;
  int doublings_ = 0;
  Version newest_ = 0;
  const size_t most_bytes_;
  Account& account_;
  const Checkpoints& checkpoints_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_RECENT_CHANGES_H_
