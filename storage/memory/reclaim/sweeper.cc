#include "storage/memory/reclaim/sweeper.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "storage/base/prefetch.h"
#include "storage/memory/entry.h"

namespace depcache::storage {

Sweeper::StepResult Sweeper::Step() {
  const Lock lock(mutex_);
  ShrinkChanges();
  size_t freed = DropExpiredLeases();
  if (!in_pass_ && !BeginPass()) return {.worked = freed > 0, .freed = freed};
  if (shard_ < kShardCount) {
    freed += SweepShard();
    if (shard_ == kShardCount && !full_) in_pass_ = false;
  } else {
    freed += RetireStamps();
  }
  return {.worked = true, .freed = freed};
}

size_t Sweeper::DropExpiredLeases() {
  const Instant now = store_.clock.Now();
  size_t dropped = 0;
  for (size_t i = 0; i < kShardCount && dropped < kStepSize; ++i) {
    Shard& shard = store_.shards[i];
    if (now < shard.lease_due.load()) continue;
    const Lock lock(shard.mutex);
    dropped += shard.leases.DropExpired(now, kStepSize - dropped);
    shard.lease_due = shard.leases.next_expiry();
  }
  return dropped;
}

void Sweeper::ShrinkChanges() {
  const Version horizon = store_.checkpoints.horizon();
  if (std::exchange(horizon_, horizon) == horizon) return;
  store_.stamps.ShrinkChanges();
  for (size_t i = 0; i < kShardCount; ++i) {
    Shard& shard = store_.shards[i];
    const Lock lock(shard.mutex);
    shard.items.ShrinkChanges();
  }
}

bool Sweeper::BeginPass() {
  const Instant now = store_.clock.Now();
  const Version stamp = store_.stamps.latest();
  full_ = stamp > sweep_.stamp || now >= full_pass_due_;
  if (full_) {
    sweep_ = {stamp, now};
    full_pass_due_ = kNever;
  }
  in_pass_ = full_;
  for (size_t i = 0; i < kShardCount && !in_pass_; ++i) {
    in_pass_ = now >= store_.shards[i].sweep_due.load();
  }
  shard_ = 0;
  return in_pass_;
}

size_t Sweeper::SweepShard() {
  const Instant now = store_.clock.Now();
  std::vector<Item*> items;
  std::vector<Ref<Item>> dead;
  // Small shards share a step.
  for (size_t seen = 0; seen < kStepSize && shard_ < kShardCount;
       shard_ += cursor_ == 0 ? 1 : 0) {
    Shard& shard = store_.shards[shard_];
    if (cursor_ == 0 && !full_ && now < shard.sweep_due.load()) continue;
    const SharedLock lock(shard.mutex);
    // The survivors and any later writes bring it forward again.
    if (cursor_ == 0) shard.sweep_due = kNever;
    items.clear();
    cursor_ = shard.items.Walk(cursor_, kStepSize - seen, [&](Item* item) {
      Fetch(item);
      items.push_back(item);
    });
    seen += items.size();
    Instant due = kNever;
    for (Item* item : items) {
      const Fate fate = store_.stamps.FateOf(*item);
      if (fate.IsDead(now)) {
        dead.emplace_back(*item);
      } else {
        due = std::min(due, fate.dead_at);
      }
    }
    shard.SweepBy(due);
  }
  for (const Ref<Item>& item : dead) {
    Entry entry(store_, Hashed(item->key()));
    if (entry.item() != nullptr && entry.fate().IsDead(entry.now())) {
      entry.Remove(Cause::kExpired);
    }
  }
  return dead.size();
}

size_t Sweeper::RetireStamps() {
  const GraphLock graph(store_);
  cursor_ = store_.stamps.Retire(sweep_, cursor_, kStepSize, full_pass_due_);
  in_pass_ = cursor_ != 0;
  return in_pass_ ? kStepSize : 0;
}

}  // namespace depcache::storage
