#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_RECENCY_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_RECENCY_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "storage/base/shared_mutex.h"
#include "storage/memory/items/item.h"

namespace depcache::storage {

// Ranks items for eviction, with no list to maintain on a hit.
//
// Time is counted in ticks, 256 to each turnover of the cache's contents. An
// item's `use` holds the tick of its last use, and in how many other ticks it
// was used, up to 3. Each of those makes it look a quarter of a turnover
// younger. A hit writes to the item at most once a tick.
//
// The clock wraps after 64 turnovers, which only ghosts and the items of a
// cache that evicts nothing spend unused. They then rank as younger than they
// are, until they have aged again. Thread-safe.
class Recency {
 public:
  using Use = Item::Use;

  // The most that the first part of a Rank can be.
  static constexpr int64_t kHottest = 192;

  // Counts a write of `bytes` to a cache that holds `cache_bytes`.
  void Advance(size_t bytes, size_t cache_bytes) {
    const size_t per_tick =
        std::max<size_t>(cache_bytes / kTicksPerTurnover, 1);
    std::atomic<size_t>& own = unreported_[Stripe::OfThisThread()].bytes;
    if (own.fetch_add(bytes, kOrder) + bytes < per_tick / Stripe::kCount)
      return;
    bytes = own.exchange(0, kOrder);
    if (written_.fetch_add(bytes, kOrder) + bytes < per_tick) return;
    const size_t ticks = written_.exchange(0, kOrder) / per_tick;
    now_.fetch_add(
        static_cast<Use>(std::min<size_t>(ticks, kTicksPerTurnover) * kTick),
        kOrder);
  }

  void MarkNew(const Item& item) const { item.set_use(now_.load(kOrder)); }

  void MarkUsed(const Item& item) const {
    const uint32_t now = now_.load(kOrder);
    const uint32_t use = item.use();
    if (use - use % kTick == now) return;
    item.set_use(static_cast<Use>(now + std::min(use % kTick + 1, kTick - 1)));
  }

  static uint32_t ReusesOf(const Item& item) { return item.use() % kTick; }

  // The lower, the sooner the item should go. Ties go by order of writing.
  using Rank = std::pair<int64_t, Version>;
  Rank RankOf(const Item& item) const {
    const uint32_t use = item.use();
    const uint32_t reuses = use % kTick;
    const uint32_t age = static_cast<Use>(now() - (use - reuses)) / kTick;
    return {int64_t{reuses} * (kTicksPerTurnover / 4) - age, item.version()};
  }

  // For a snapshot.
  Use now() const { return now_; }
  void set_now(Use now) { now_ = static_cast<Use>(now - now % kTick); }

 private:
  static constexpr auto kOrder = std::memory_order_relaxed;
  static constexpr uint32_t kTicksPerTurnover = 256;
  // The low bits of a `use` count reuses.
  static constexpr uint32_t kTick = 4;
  static_assert(kHottest == (kTick - 1) * int64_t{kTicksPerTurnover / 4});

  // So that few writes touch a line that all threads share.
  struct alignas(64) Unreported {
    std::atomic<size_t> bytes = 0;
  };

  alignas(64) std::atomic<Use> now_ = 0;
  alignas(64) std::atomic<size_t> written_ = 0;
  std::array<Unreported, Stripe::kCount> unreported_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_RECENCY_H_
