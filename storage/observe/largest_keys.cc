#include "storage/observe/largest_keys.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "storage/memory/ops/access.h"
#include "storage/memory/ops/reads.h"
#include "storage/observe/rate_sampler.h"

namespace depcache::storage {
namespace {

// A key costs a cache miss, so this is under a hundredth of a core.
constexpr std::chrono::microseconds kTimePerKey{20};
// Reports that are further apart examine no more.
constexpr std::chrono::seconds kMaxTimePerReport{1};
constexpr size_t kKeysPerStep = 1000;

}  // namespace

void LargestKeys::Report(size_t length, Top& top) {
  const Lock lock(mutex_);
  const Instant now = store_.clock.Now();
  // After a break, the last round says little about the keys of today.
  if (last_report_ <= now - RateSampler::kRunTime) {
    cursor_ = 0;
    gone_round_ = false;
  }
  const Duration earned = now - std::max(last_report_, now - kMaxTimePerReport);
  last_report_ = now;
  Refresh(now);
  Examine(earned / kTimePerKey, now);
  top.largest = candidates_;
  top.largest.resize(std::min(length, candidates_.size()));
  top.examined = gone_round_
                     ? 1
                     : static_cast<double>(cursor_ % kShardCount) / kShardCount;
}

void LargestKeys::Examine(size_t count, Instant now) {
  while (count > 0) {
    const size_t step = std::min(count, kKeysPerStep);
    count -= step;
    const size_t least =
        candidates_.size() < kMaxTopLength ? 0 : candidates_.back().size + 1;
    std::vector<ListedKey> met;
    cursor_ = ScanItems(
        store_, cursor_, step,
        [&](const ItemView& item) { met.push_back({std::string(item.key)}); },
        {.least_value_bytes = least, .unchecked = true});
    candidates_.insert(candidates_.end(), met.begin(), met.end());
    if (!met.empty()) Refresh(now);
    if (cursor_ == 0) {
      gone_round_ = true;
      return;
    }
  }
}

void LargestKeys::Refresh(Instant now) {
  std::vector<ListedKey> live;
  for (const ListedKey& each : candidates_) {
    LookAt(store_, Hashed(each.key), now, [&](const Item* item, Fate fate) {
      if (IsHit(item, fate, now, Duration::zero()))
        live.push_back({each.key, item->value().size(), TimeLeft(*item, now)});
    });
  }
  std::ranges::sort(live, {}, &ListedKey::key);
  const auto repeats = std::ranges::unique(live, {}, &ListedKey::key);
  live.erase(repeats.begin(), repeats.end());
  std::ranges::sort(live, [](const ListedKey& a, const ListedKey& b) {
    return a.size != b.size ? a.size > b.size : a.key < b.key;
  });
  live.resize(std::min(live.size(), kMaxTopLength));
  candidates_ = std::move(live);
}

}  // namespace depcache::storage
