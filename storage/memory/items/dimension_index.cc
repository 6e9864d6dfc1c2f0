#include "storage/memory/items/dimension_index.h"

#include "common/utf8.h"
#include "storage/memory/index/hash.h"

namespace depcache::storage {

DimensionIndex::DimensionIndex(Budget& budget) {
  for (const Axis axis : {Axis::kFirst, Axis::kSecond}) {
    for (size_t i = 0; i < kShardCount; ++i) {
      shards_.push_back(
          std::make_unique<Shard>(axis, budget[MemoryKind::kDimensions]));
    }
  }
}

DimensionIndex::Parts DimensionIndex::Order::Of(const Member& member) const {
  const std::string_view key = member.item->key();
  const size_t period = key.find('.');
  const std::string_view first = key.substr(0, period);
  const std::string_view second = key.substr(period + 1);
  return axis == Axis::kFirst ? Parts(first, second) : Parts(second, first);
}

bool DimensionIndex::Covers(const Item* item) {
  if (item == nullptr || item->is_ghost()) return false;
  const std::string_view key = item->key();
  const size_t period = key.find('.');
  return period > 0 && period < key.size() - 1 && common::IsUtf8(key);
}

DimensionIndex::Shard& DimensionIndex::ShardFor(Axis axis,
                                                std::string_view part) {
  return *shards_[(axis == Axis::kFirst ? 0 : kShardCount) +
                  Hashed(part).shard()];
}

void DimensionIndex::Update(const Item* before, const Item* after) {
  const bool was_in = Covers(before);
  const bool is_in = Covers(after);
  if (!was_in && !is_in) return;
  for (const Axis axis : {Axis::kFirst, Axis::kSecond}) {
    const Parts parts = Order{axis}.Of(Member{is_in ? after : before});
    Shard& shard = ShardFor(axis, parts.first);
    const Lock lock(shard.mutex);
    if (!was_in) {
      shard.members.insert(Member{after});
    } else if (is_in) {
      shard.members.find(parts)->item = after;
    } else {
      shard.members.erase(shard.members.find(parts));
    }
  }
}

std::vector<std::string> DimensionIndex::List(Axis axis, std::string_view part,
                                              std::string_view after,
                                              size_t count) {
  std::vector<std::string> others;
  Shard& shard = ShardFor(axis, part);
  const Lock lock(shard.mutex);
  for (auto member = shard.members.upper_bound(Parts(part, after));
       member != shard.members.end() && others.size() < count; ++member) {
    const auto [fixed, other] = Order{axis}.Of(*member);
    if (fixed != part) break;
    others.emplace_back(other);
  }
  return others;
}

size_t DimensionIndex::size() {
  size_t entries = 0;
  for (const std::unique_ptr<Shard>& pointer : shards_) {
    Shard& shard = *pointer;
    const Lock lock(shard.mutex);
    entries += shard.members.size();
  }
  return entries / 2;
}

}  // namespace depcache::storage
