#include "storage/base/history.h"

#include <limits>

namespace depcache::storage {

void History::Add(Version version, Instant now, Duration grace) {
  if (grace == Duration::zero()) {
    hard_ = version;
    soft_ = std::vector<Soft>();
    return;
  }
  // An entry whose grace is over has killed all that the older ones hit.
  hard_ = Visible(now, Duration::max());
  std::erase_if(soft_, [&](const Soft& s) { return s.version <= hard_; });
  if (soft_.size() == kMaxSoft) MergeClosestPair(now);
  soft_.push_back({version, {now, After(now, grace)}});
}

void History::Harden() { Add(latest(), kLongAgo, Duration::zero()); }

Version History::Visible(Instant now, Duration max_staleness) const {
  for (size_t i = soft_.size(); i-- > 0;) {
    if (!soft_[i].fate.IsReadable(now, max_staleness)) return soft_[i].version;
  }
  return hard_;
}

Fate History::FateOfOlder(Version checked) const {
  if (hard_ > checked) return Fate::Dead();
  Fate fate;
  for (const Soft& soft : soft_) {
    if (soft.version > checked) fate = fate.And(soft.fate);
  }
  return fate;
}

// Merges the pair that spans the least time for its age. Entries end up spaced
// geometrically, so the error is a small share of any reader's tolerance.
void History::MergeClosestPair(Instant now) {
  size_t best = 0;
  double least = std::numeric_limits<double>::infinity();
  for (size_t i = 0; i + 2 < soft_.size(); ++i) {
    const Instant end = soft_[i + 2].fate.stale_since;
    const double error =
        static_cast<double>((end - soft_[i].fate.stale_since).count()) /
        static_cast<double>((now - end).count() + 1);
    if (error < least) {
      least = error;
      best = i;
    }
  }
  soft_[best + 1].fate = soft_[best + 1].fate.And(soft_[best].fate);
  soft_.erase(soft_.begin() + static_cast<ptrdiff_t>(best));
}

}  // namespace depcache::storage
