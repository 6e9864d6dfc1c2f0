#include "clients/cpp/src/near/copies.h"

#include <functional>
#include <utility>

namespace depcache::internal {

Copies::Shard& Copies::ShardOf(std::string_view key) {
  return shards_[std::hash<std::string_view>()(key) % shards_.size()];
}

std::optional<GetResult> Copies::Find(std::string_view key) {
  const BootTime now = clock_();
  Shard& shard = ShardOf(key);
  GetResult result{.found = true};
  std::shared_ptr<const std::string> value;
  {
    const Lock lock(shard.mutex);
    const auto found = shard.index.find(key);
    if (found == shard.index.end() || !found->second->Usable(now)) {
      ++shard.misses;
      return std::nullopt;
    }
    ++shard.hits;
    Copy& copy = *found->second;
    copy.referenced = true;
    copy.holder->NoteUsed(copy.hold, copy.listed_in);
    value = copy.value;
    result.version = copy.version;
    result.flags = copy.flags;
  }
  result.value = *value;
  return result;
}

void Copies::Mark(Read& read) {
  read.sent = clock_();
  const Lock lock(mutex_);
  // Under the lock, so that no mark follows the DropAllOf of an ended holder.
  if (!read.holder->HasTime(read.sent)) return;
  if (const auto copy = Locate(read.key)) {
    if ((*copy)->Usable(read.sent)) return;
    Remove(*copy);
  }
  marks_.emplace(read.key, &read);
}

bool Copies::Unmark(const Read& read) {
  const auto mark = marks_.find(read.key);
  if (mark == marks_.end() || mark->second != &read) return false;
  marks_.erase(mark);
  return true;
}

void Copies::Settle(const Read& read, const v1::GetResponse& answer) {
  const bool held = answer.hold() != 0;
  std::optional<Copy> copy;
  if (held && !answer.stale() &&
      CostOf(read.key, answer.value()) <= max_bytes_) {
    copy = {.key = read.key,
            .value = std::make_shared<const std::string>(answer.value()),
            .version = answer.version(),
            .flags = answer.flags(),
            .holder = read.holder,
            .hold = answer.hold(),
            .expires = answer.has_hold_time()
                           ? EndOfGrant(read.sent, answer.hold_time())
                           : BootTime::max()};
  }
  const Lock lock(mutex_);
  if (Unmark(read) && copy) {
    Insert(*std::move(copy));
  } else if (held) {
    read.holder->Release(answer.hold());
  }
}

std::optional<Copies::Ring::iterator> Copies::Locate(std::string_view key) {
  Shard& shard = ShardOf(key);
  const Lock lock(shard.mutex);
  const auto found = shard.index.find(key);
  if (found == shard.index.end()) return std::nullopt;
  return found->second;
}

void Copies::Insert(Copy copy) {
  const int64_t cost = CostOf(copy.key, *copy.value);
  while (bytes_ > max_bytes_ - cost) EvictOne();
  bytes_ += cost;
  copy.holder->CountCopies(1);
  const auto added = ring_.insert(ring_.end(), std::move(copy));
  Shard& shard = ShardOf(added->key);
  const Lock lock(shard.mutex);
  shard.index.emplace(added->key, added);
}

void Copies::EvictOne() {
  // Hits may set flags as fast as this clears them, and recalls wait meanwhile.
  constexpr int kMaxSpared = 1000;
  for (int spared = 0; spared < kMaxSpared; ++spared) {
    const Lock lock(ShardOf(ring_.front().key).mutex);
    if (!std::exchange(ring_.front().referenced, false)) break;
    ring_.splice(ring_.end(), ring_, ring_.begin());
  }
  Remove(ring_.begin());
}

void Copies::Remove(Ring::iterator copy) {
  {
    Shard& shard = ShardOf(copy->key);
    const Lock lock(shard.mutex);
    shard.index.erase(copy->key);
  }
  copy->holder->Release(copy->hold);
  copy->holder->CountCopies(-1);
  bytes_ -= CostOf(copy->key, *copy->value);
  ring_.erase(copy);
}

void Copies::DropLocked(std::string_view key) {
  marks_.erase(key);
  if (const auto copy = Locate(key)) Remove(*copy);
}

void Copies::DropAllLocked(const Holder& holder) {
  std::erase_if(marks_, [&](const auto& mark) {
    return mark.second->holder.get() == &holder;
  });
  for (auto next = ring_.begin(); next != ring_.end();) {
    const auto copy = next++;
    if (copy->holder.get() == &holder) Remove(copy);
  }
}

void Copies::Drop(std::string_view key) {
  const Lock lock(mutex_);
  DropLocked(key);
}

void Copies::DropAllOf(const Holder& holder) {
  const Lock lock(mutex_);
  DropAllLocked(holder);
}

void Copies::Recall(const Holder& holder, const v1::HoldResponse& recall) {
  const Lock lock(mutex_);
  const int64_t before = std::ssize(ring_);
  if (recall.all()) DropAllLocked(holder);
  for (const std::string& key : recall.keys()) DropLocked(key);
  recalls_ += before - std::ssize(ring_);
}

NearCounters Copies::Counters() {
  const Lock lock(mutex_);
  NearCounters counters{
      .copies = std::ssize(ring_), .bytes = bytes_, .recalls = recalls_};
  for (Shard& shard : shards_) {
    const Lock shard_lock(shard.mutex);
    counters.hits += shard.hits;
    counters.misses += shard.misses;
  }
  return counters;
}

}  // namespace depcache::internal
