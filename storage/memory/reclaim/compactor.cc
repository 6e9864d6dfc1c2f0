#include "storage/memory/reclaim/compactor.h"

#include <algorithm>
#include <vector>

#include "storage/base/prefetch.h"
#include "storage/memory/entry.h"

namespace depcache::storage {
namespace {

constexpr size_t kItemsPerCompactionStep = 256;

bool WantsMoving(const Item& item) {
  return item.ShouldMove() ||
         std::any_of(item.tags().begin(), item.tags().end(),
                     [](const Tag* tag) { return tag->ShouldMove(); });
}

}  // namespace

Compactor::Compactor(Store& store)
    : store_(store),
      worthwhile_pages_(
          std::max<size_t>(store.budget.limit() / 24 / Heap::kPageBytes, 4)) {}

bool Compactor::Step() {
  const Lock lock(mutex_);
  if (!in_pass_) {
    const size_t spare = store_.heap.spare_pages();
    stuck_pages_ = std::min(stuck_pages_.load(), spare);
    if (spare < stuck_pages_ + worthwhile_pages_) return false;
    store_.heap.BeginEvacuation();
    in_pass_ = true;
    shard_ = 0;
  }
  std::vector<Ref<Item>> chosen;
  {
    Shard& shard = store_.shards[shard_];
    const SharedLock items(shard.mutex);
    std::vector<Item*> seen;
    cursor_ =
        shard.items.Walk(cursor_, kItemsPerCompactionStep, [&](Item* item) {
          Fetch(item);
          seen.push_back(item);
        });
    for (Item* item : seen) {
      if (WantsMoving(*item)) chosen.emplace_back(*item);
    }
  }
  for (const Ref<Item>& item : chosen) {
    Entry entry(store_, Hashed(item->key()));
    if (entry.item() == item.get()) entry.Relocate();
  }
  chosen.clear();
  if (cursor_ == 0 && ++shard_ == kShardCount) {
    stuck_pages_ = store_.heap.EndEvacuation();
    in_pass_ = false;
  }
  return true;
}

void Compactor::HelpIfBehind() {
  const auto behind = [&] {
    return store_.heap.spare_pages() >
           stuck_pages_.load(std::memory_order_relaxed) + 2 * worthwhile_pages_;
  };
  // Enough to outpace any writer, as a step looks at a good many items.
  for (int step = 0; step < 16 && behind() && Step(); ++step) {
  }
}

}  // namespace depcache::storage
