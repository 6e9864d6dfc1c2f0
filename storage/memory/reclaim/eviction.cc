#include "storage/memory/reclaim/eviction.h"

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <limits>

#include "absl/container/inlined_vector.h"
#include "storage/base/prefetch.h"
#include "storage/memory/entry.h"
#include "storage/memory/reclaim/ghosts.h"

namespace depcache::storage {
namespace {

// The coldest eighth of each sample goes.
constexpr size_t kSampleSize = 32;
constexpr size_t kSamplePerShard = 8;
constexpr size_t kSampledPerVictim = 8;
constexpr size_t kCascadeStepsPerRound = 64;

constexpr Recency::Rank kDeadRank = {std::numeric_limits<int64_t>::min(), 0};

struct Candidate {
  Recency::Rank rank;
  Ref<Item> item;
};

struct Sample {
  absl::InlinedVector<Candidate, kSampleSize + kSamplePerShard> candidates;
  // The item to spare, if the sample met it.
  Ref<Item> spared;
};

// Adds the next few items at the shard's hand. Returns whether the hand has
// come round to the start.
bool SampleShard(Store& store, Shard& shard, std::string_view spare,
                 Instant now, Sample& sample) {
  const SharedLock lock(shard.mutex);
  absl::InlinedVector<Item*, 2 * kSamplePerShard> items;
  const uint64_t hand =
      shard.items.index().Walk(shard.hand, kSamplePerShard, [&](Item* item) {
        Fetch(item);
        items.push_back(item);
      });
  shard.hand.store(hand, std::memory_order_relaxed);
  for (Item* item : items) {
    if (store.stamps.FateOf(*item).IsDead(now)) {
      sample.candidates.push_back({kDeadRank, Ref<Item>(*item)});
    } else if (item->key() != spare) {
      sample.candidates.push_back(
          {store.recency.RankOf(*item), Ref<Item>(*item)});
    } else {
      sample.spared = Ref<Item>(*item);
    }
  }
  return hand == 0;
}

// Coldest first. It has no candidate only if there is none.
Sample TakeSample(Store& store, std::string_view spare) {
  thread_local size_t next_shard = 0;
  const Instant now = store.clock.Now();
  Sample sample;
  // A shard has been seen whole once its hand has passed the start twice.
  std::array<uint8_t, kShardCount> laps{};
  size_t unfinished = kShardCount;
  while (unfinished > 0 && sample.candidates.size() < kSampleSize) {
    const size_t index = next_shard++ % kShardCount;
    if (laps[index] >= 2) continue;
    Shard& shard = store.shards[index];
    if (laps[index] == 0 && shard.hand == 0) laps[index] = 1;
    if (SampleShard(store, shard, spare, now, sample) && ++laps[index] == 2) {
      --unfinished;
    }
  }
  std::sort(
      sample.candidates.begin(), sample.candidates.end(),
      [](const Candidate& a, const Candidate& b) { return a.rank < b.rank; });
  return sample;
}

// Returns false if there is nothing to evict.
bool EvictSome(Store& store, std::string_view spare) {
  if (DropSurplusGhost(store)) return true;
  Sample sample = TakeSample(store, spare);
  if (sample.candidates.empty()) {
    // A cascade may yet free enough.
    if (store.graph.busy() || DropAnyGhost(store)) return true;
    if (!sample.spared) return false;
    Entry entry(store, Hashed(sample.spared->key()));
    if (entry.item() == sample.spared.get()) entry.Remove(Cause::kEvicted);
    return true;
  }
  // Going a little under the limit lets one sample serve several writes.
  const size_t target = store.budget.limit() - store.budget.limit() / 1024;
  const size_t quota =
      std::max<size_t>(sample.candidates.size() / kSampledPerVictim, 1);
  size_t taken = 0;
  for (Candidate& candidate : sample.candidates) {
    if (candidate.rank != kDeadRank &&
        (taken >= quota || store.budget.used() <= target)) {
      break;
    }
    ++taken;
    const Ref<Item> victim = std::move(candidate.item);
    Entry entry(store, Hashed(victim->key()));
    if (entry.item() == victim.get()) entry.Evict();
  }
  return true;
}

}  // namespace

void MakeRoom(Store& store, std::string_view spare) {
  store.compactor.HelpIfBehind();
  while (store.budget.exceeded()) {
    // A cascade under way is about to free memory without costing a hit. It
    // gets a few rounds first, but a write does not wait for its end.
    for (int round = 0; round < 4 && store.graph.busy(); ++round) {
      {
        const GraphLock graph(store, kCascadeStepsPerRound);
      }
      if (!store.budget.exceeded()) return;
    }
    if (!EvictSome(store, spare) && !store.graph.busy()) return;
  }
}

}  // namespace depcache::storage
