#ifndef DEPCACHE_STORAGE_BASE_FATE_H_
#define DEPCACHE_STORAGE_BASE_FATE_H_

#include <algorithm>

#include "storage/base/clock.h"

namespace depcache::storage {

// What has happened to a value. It is fresh while `stale_since` is kNever, and
// dead from `dead_at` on. A fate only ever gets worse.
struct Fate {
  Instant stale_since = kNever;
  Instant dead_at = kNever;

  static constexpr Fate Dead() { return {kLongAgo, kLongAgo}; }

  bool IsDead(Instant now) const { return now >= dead_at; }
  bool IsLive(Instant now) const {
    return stale_since == kNever && !IsDead(now);
  }
  // Whether a reader who tolerates `max_staleness` may have the value.
  bool IsReadable(Instant now, Duration max_staleness) const {
    if (IsDead(now)) return false;
    return stale_since == kNever || (max_staleness > Duration::zero() &&
                                     now < After(stale_since, max_staleness));
  }

  // The fate of a value that suffers both this one and `other`.
  Fate And(Fate other) const {
    return {std::min(stale_since, other.stale_since),
            std::min(dead_at, other.dead_at)};
  }

  bool operator==(const Fate&) const = default;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_FATE_H_
