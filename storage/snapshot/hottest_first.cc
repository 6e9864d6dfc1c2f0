#include "storage/snapshot/hottest_first.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "storage/base/prefetch.h"

namespace depcache::storage::snapshot {
namespace {

// One band for each of the first 512 ranks, then 256 for each doubling.
size_t BandOf(Recency::Rank rank) {
  const auto coldness = static_cast<uint64_t>(Recency::kHottest - rank.first);
  const auto shift = static_cast<size_t>(std::bit_width(coldness >> 9));
  return (shift << 8) + (coldness >> shift);
}

}  // namespace

HottestFirst::HottestFirst(Store& store, Instant now)
    : stamp_(store.stamps.latest()) {
  for (size_t i = 0; i < kShardCount; ++i) {
    Shard& shard = store.shards[i];
    const SharedLock lock(shard.mutex);
    shard.items.index().ForEach([&](const Item* item) {
      if (!store.stamps.FateOf(*item).IsLive(now) || item->is_outdated())
        return;
      const size_t band = BandOf(store.recency.RankOf(*item));
      if (band >= bands_.size()) bands_.resize(band + 1);
      const Item*& first = bands_[band][size_++ % kChainsPerBand];
      item->set_checked(reinterpret_cast<intptr_t>(std::exchange(first, item)));
    });
  }
}

HottestFirst::~HottestFirst() {
  while (Next() != nullptr) {
  }
}

const Item* HottestFirst::Next() {
  for (; band_ < bands_.size(); ++band_) {
    for (size_t tried = 0; tried < kChainsPerBand; ++tried) {
      const Item*& first = bands_[band_][turn_++ % kChainsPerBand];
      if (first == nullptr) continue;
      const Item* const item = first;
      // NOLINTNEXTLINE(performance-no-int-to-ptr): the field holds a pointer.
      first = reinterpret_cast<const Item*>(item->checked());
      Fetch(first);
      item->set_checked(stamp_);
      return item;
    }
  }
  return nullptr;
}

}  // namespace depcache::storage::snapshot
