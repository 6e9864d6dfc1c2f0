#ifndef DEPCACHE_STORAGE_BASE_HISTORY_H_
#define DEPCACHE_STORAGE_BASE_HISTORY_H_

#include <cstddef>
#include <utility>
#include <vector>

#include "storage/base/clock.h"
#include "storage/base/fate.h"
#include "storage/base/names.h"

namespace depcache::storage {

// The invalidations of one tag or namespace, in bounded space. Past kMaxSoft
// entries, neighbours merge under the later version and the earlier times, so
// rounding errs toward a miss. Not thread-safe.
class History {
 public:
  static constexpr size_t kMaxSoft = 64;

  // One soft invalidation, or a merged run of them that ends at `version`.
  struct Soft {
    Version version;
    Fate fate;
  };

  History() = default;
  History(Version hard, std::vector<Soft> soft)
      : hard_(hard), soft_(std::move(soft)) {}

  // Adds an invalidation, a hard one if `grace` is zero.
  // Requires: `version` >= latest(), and `now` does not go back.
  void Add(Version version, Instant now, Duration grace);

  // Ends every grace period.
  void Harden();

  // The fate of a value that was fresh at version `checked`.
  Fate FateAfter(Version checked) const {
    return latest() <= checked ? Fate{} : FateOfOlder(checked);
  }

  // The newest version that a reader who tolerates `max_staleness` must see.
  Version Visible(Instant now, Duration max_staleness) const;

  Version latest() const {
    return soft_.empty() ? hard_ : soft_.back().version;
  }
  // The newest invalidation that is hard or whose grace is known to be over.
  Version hard() const { return hard_; }
  // Oldest first, and all newer than hard().
  const std::vector<Soft>& soft() const { return soft_; }

 private:
  Fate FateOfOlder(Version checked) const;
  void MergeClosestPair(Instant now);

  Version hard_ = 0;
  std::vector<Soft> soft_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_HISTORY_H_
