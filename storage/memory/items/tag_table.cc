#include "storage/memory/items/tag_table.h"

#include <algorithm>
#include <new>

#include "storage/base/prefetch.h"

namespace depcache::storage {

void Tag::Release() {
  // The last reference goes under the table's lock, where Intern cannot race.
  uint32_t count = references_.load(std::memory_order_relaxed);
  while (count > 1) {
    if (references_.compare_exchange_weak(count, count - 1)) return;
  }
  table_.ReleaseLast(*this);
}

TagTable::TagTable(Budget& budget, Heap& heap)
    : heap_(heap), account_(budget[MemoryKind::kTags]) {
  for (size_t i = 0; i < kShardCount; ++i) {
    shards_.push_back(
        std::make_unique<Shard>(budget.limit() / kShardCount, account_));
  }
}

// The index's address is all that is read without the lock.
void TagTable::Prefetch(const Hashed& name) const
    ABSL_NO_THREAD_SAFETY_ANALYSIS {
  Fetch(shards_[name.shard()]->index.Home(name));
}

TagRefs TagTable::Intern(Names names) {
  absl::InlinedVector<Hashed, 4> keys;
  for (const std::string_view name : names) Prefetch(keys.emplace_back(name));
  TagRefs tags;
  for (const Hashed& key : keys) {
    Shard& shard = *shards_[key.shard()];
    const Lock lock(shard.mutex);
    if (Tag* known = shard.index.Find(key)) {
      tags.emplace_back(*known);
    } else {
      shard.index.Insert(
          key, tags.emplace_back(Ref<Tag>::Adopt(Make(key.text))).get());
    }
  }
  return tags;
}

Ref<Tag> TagTable::Relocate(Tag& tag) {
  const Hashed key(tag.key());
  Shard& shard = *shards_[key.shard()];
  const Lock lock(shard.mutex);
  // With one reference, no invalidation is writing its history, and none can
  // begin.
  if (!tag.ShouldMove()) return Ref<Tag>(tag);
  Tag* copy = Make(key.text);
  std::swap(copy->history, tag.history);
  shard.index.Replace(key, &tag, copy);
  return Ref<Tag>::Adopt(copy);
}

Tag* TagTable::Make(std::string_view name) {
  Tag* tag =
      new (heap_.Allocate(sizeof(Tag) + name.size())) Tag(*this, name.size());
  std::copy(name.begin(), name.end(), reinterpret_cast<char*>(tag + 1));
  account_.Charge(Tag::FootprintFor(name.size()));
  ++size_;
  return tag;
}

Ref<Tag> TagTable::Find(const Hashed& name) {
  Shard& shard = *shards_[name.shard()];
  const Lock lock(shard.mutex);
  Tag* tag = shard.index.Find(name);
  return tag == nullptr ? Ref<Tag>() : Ref<Tag>(*tag);
}

void TagTable::ReleaseLast(Tag& tag) {
  const Hashed key(tag.key());
  Shard& shard = *shards_[key.shard()];
  {
    const Lock lock(shard.mutex);
    if (--tag.references_ > 0) return;
    // Unless a copy has taken its place.
    if (shard.index.Find(key) == &tag) shard.index.Erase(key, &tag);
  }
  account_.Refund(Tag::FootprintFor(key.text.size()) +
                  HeapFootprint(tag.history));
  --size_;
  tag.~Tag();
  Heap::Free(&tag, sizeof(Tag) + key.text.size());
}

}  // namespace depcache::storage
