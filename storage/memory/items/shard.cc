#include "storage/memory/items/shard.h"

namespace depcache::storage {

ShardItems::ShardItems(Budget& budget, DimensionIndex& dimensions,
                       const Checkpoints& checkpoints)
    : index_(budget.limit() / kShardCount, budget[MemoryKind::kIndex]),
      ghost_index_(budget.limit() / kShardCount, budget[MemoryKind::kIndex]),
      account_(budget[MemoryKind::kItems]),
      dimensions_(dimensions),
      changes_(kChangeBuckets, budget.limit() / 20 / kShardCount,
               budget[MemoryKind::kIndex], checkpoints) {}

ShardItems::~ShardItems() {
  ForEach([](Item* item) { item->Release(); });
}

HashIndex<Item>* ShardItems::IndexOf(const Item* item) {
  if (item == nullptr) return nullptr;
  return item->is_ghost() ? &ghost_index_ : &index_;
}

Ref<Item> ShardItems::Swap(const Hashed& key, Item* old, Ref<Item> item) {
  Item* stored = item.Leak();
  HashIndex<Item>* const from = IndexOf(old);
  HashIndex<Item>* const to = IndexOf(stored);
  if (from == to) {
    to->Replace(key, old, stored);
  } else {
    if (from != nullptr) from->Erase(key, old);
    if (to != nullptr) to->Insert(key, stored);
  }
  if (stored == nullptr) NoteChange(key, old->version());
  dimensions_.Update(old, stored);
  Count(old, -1);
  Count(stored, 1);
  account_.Adjust(old == nullptr ? 0 : old->footprint(),
                  stored == nullptr ? 0 : stored->footprint());
  return Ref<Item>::Adopt(old);
}

Ref<Item> ShardItems::Remove(const Hashed& key, Item& item, const Death& death,
                             Instant now) {
  RecordDeath(key, item, death, now);
  return Swap(key, &item, {});
}

void ShardItems::RecordDeath(const Hashed& key, const Item& item,
                             const Death& death, Instant now) {
  // A ghost was counted when its item was evicted.
  if (!item.is_ghost()) ++deaths_[static_cast<size_t>(death.cause)];
  if (death.cause == Cause::kOverwritten) return;
  obituaries_.Add(key, death,
                  death.cause == Cause::kExpired ? item.expires() : now);
}

bool ShardItems::MayHaveChangedAfter(const Hashed& key, Version version) const {
  const Item* item = Find(key);
  return (item != nullptr && item->version() > version) ||
         changes_.MayHaveChangedAfter(key.hash, version);
}

void ShardItems::Count(const Item* item, int sign) {
  if (item != nullptr) (item->is_ghost() ? ghosts_ : items_) += sign;
}

void ShardItems::AddTo(Stats& stats) const {
  stats.items += items_;
  stats.evicted_records += ghosts_;
  for (size_t i = 0; i < kCauseCount; ++i) stats.deaths[i] += deaths_[i];
}

Shards::Shards(Budget& budget, DimensionIndex& dimensions,
               const Checkpoints& checkpoints) {
  for (std::unique_ptr<Shard>& shard : shards_) {
    shard = std::make_unique<Shard>(budget, dimensions, checkpoints);
  }
}

}  // namespace depcache::storage
