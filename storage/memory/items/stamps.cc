#include "storage/memory/items/stamps.h"

#include <algorithm>
#include <bit>
#include <vector>

#include "common/mutex.h"

namespace depcache::storage {

size_t Stamps::Namespace::footprint() const {
  return Footprint(sizeof(Namespace)) + Footprint(name.size() + 1) +
         HeapFootprint(history);
}

Stamps::Stamps(Counter& counter, TagTable& tags, Budget& budget,
               const Checkpoints& checkpoints, const Options& options)
    : options_(options),
      counter_(counter),
      tags_(tags),
      tag_account_(budget[MemoryKind::kTags]),
      namespace_account_(budget[MemoryKind::kNamespaces]),
      namespace_share_(budget.limit() / 32),
      partitions_(options.partitions),
      namespaces_(namespace_share_ * 2, namespace_account_),
      recent_tags_(kRecentBuckets, budget.limit() / 128,
                   budget[MemoryKind::kIndex], checkpoints),
      recent_namespaces_(kRecentBuckets, budget.limit() / 128,
                         budget[MemoryKind::kIndex], checkpoints) {}

Stamps::~Stamps() {
  namespaces_.ForEach([](const Namespace* entry) { delete entry; });
}

template <typename Visit>
void Stamps::ForEachHit(const Item& item, Visit visit) const {
  const Version checked = item.checked();
  if (flushed_ > checked) visit(Death{Cause::kFlush}, Fate::Dead());
  if (LostPartitionAfter(item, checked))
    visit(Death{Cause::kEvicted}, Fate::Dead());
  for (const Tag* tag : item.tags()) {
    if (tag->history.latest() <= checked) continue;
    visit(Death{Cause::kTag, tag->key()}, tag->history.FateAfter(checked));
  }
  if (latest_namespace_ <= checked) return;
  ForEachNamespace(item.key(), [&](std::string_view name) {
    mutex_.AssertReaderHeld();
    const Namespace* entry = namespaces_.Find(Hashed(name));
    if (entry == nullptr || entry->history.latest() <= checked) return;
    visit(Death{Cause::kNamespace, name}, entry->history.FateAfter(checked));
  });
}

Fate Stamps::Recheck(const Item& item) const {
  const SharedLock lock(mutex_);
  Fate fate;
  ForEachHit(item, [&](const Death&, Fate hit) { fate = fate.And(hit); });
  if (fate == Fate{}) item.set_checked(latest_);
  return fate;
}

void Stamps::Blame::Consider(const Death& cause, Fate fate) {
  if (fate.dead_at >= worst.dead_at && worst != Fate{}) return;
  worst = fate;
  death = cause;
}

Stamps::Blame Stamps::OwnBlame(const Item& item, Instant now) const {
  if (now >= item.expires()) return {{Cause::kExpired}, Fate::Dead()};
  Blame blame;
  const SharedLock lock(mutex_);
  ForEachHit(item, [&](const Death& cause, Fate fate) {
    blame.Consider(cause, fate);
  });
  return blame;
}

Death Stamps::Explain(const Item& item, Instant now) const {
  Blame blame = OwnBlame(item, now);
  if (const Node* node = item.node()) {
    for (const Link& link : node->dependencies) {
      const Fate fate = link.node->fate();
      if (fate == Fate{}) continue;
      blame.Consider({Cause::kDependency, link.node->item->key()}, fate);
    }
    // A read has brought staleness here ahead of the cascade.
    if (blame.worst == Fate{} && !node->dependencies.empty()) {
      blame.death.culprit = node->dependencies.front().node->item->key();
    }
  }
  return blame.death;
}

std::optional<std::string_view> Stamps::InvalidatedAfter(
    const Item& item, Version version) const {
  const SharedLock lock(mutex_);
  if (flushed_ > version || LostPartitionAfter(item, version)) return "";
  for (const Tag* tag : item.tags()) {
    // A record that has seen one invalidation has seen all the later ones.
    const Version known = tag->history.latest();
    if (known != 0 ? known > version
                   : recent_tags_.MayHaveChangedAfter(Hashed(tag->key()).hash,
                                                      version))
      return tag->key();
  }
  std::optional<std::string_view> culprit;
  if (latest_namespace_ <= version) return culprit;
  ForEachNamespace(item.key(), [&](std::string_view name) {
    mutex_.AssertReaderHeld();
    if (recent_namespaces_.MayHaveChangedAfter(Hashed(name).hash, version))
      culprit = name;
  });
  return culprit;
}

size_t Stamps::change_bytes() const {
  const SharedLock lock(mutex_);
  return recent_tags_.charged_bytes() + recent_namespaces_.charged_bytes();
}

void Stamps::ShrinkChanges() {
  const Lock lock(mutex_);
  recent_tags_.ShrinkIfQuiet();
  recent_namespaces_.ShrinkIfQuiet();
}

Ref<Tag> Stamps::StampTag(std::string_view name, Instant now, Duration grace) {
  const Hashed key(name);
  const Lock lock(mutex_);
  const Version stamp = counter_.Next();
  recent_tags_.Note(key.hash, stamp);
  Ref<Tag> tag = tags_.Find(key);
  if (!tag) return tag;
  const size_t before = HeapFootprint(tag->history);
  tag->history.Add(stamp, now, grace);
  tag_account_.Adjust(before, HeapFootprint(tag->history));
  latest_ = stamp;
  return tag;
}

void Stamps::StampNamespace(std::string_view name, Instant now,
                            Duration grace) {
  const Hashed key(name);
  const Lock lock(mutex_);
  const Version stamp = counter_.Next();
  recent_namespaces_.Note(key.hash, stamp);
  Namespace* entry = namespaces_.Find(key);
  const size_t before = entry == nullptr ? 0 : entry->footprint();
  if (entry == nullptr) {
    entry = new Namespace{std::string(name), {}};
    namespaces_.Insert(key, entry);
  }
  bytes_in_grace_ -= entry->bytes_in_grace();
  entry->history.Add(stamp, now, grace);
  bytes_in_grace_ += entry->bytes_in_grace();
  namespace_account_.Adjust(before, entry->footprint());
  latest_ = latest_namespace_ = stamp;
}

void Stamps::StampEverything() {
  const Lock lock(mutex_);
  latest_ = flushed_ = counter_.Next();
}

void Stamps::StampPartitions(absl::Span<const size_t> partitions) {
  const Lock lock(mutex_);
  latest_partition_ = counter_.Next();
  for (const size_t partition : partitions)
    partitions_[partition] = latest_partition_;
  latest_ = latest_partition_;
}

uint64_t Stamps::Retire(const Sweep& sweep, uint64_t cursor, size_t count,
                        Instant& retry_at) {
  const Lock lock(mutex_);
  std::vector<Namespace*> batch;
  cursor = namespaces_.Walk(cursor, count,
                            [&](Namespace* entry) { batch.push_back(entry); });
  for (Namespace* entry : batch) {
    History& history = entry->history;
    const size_t before = entry->footprint();
    if (history.Visible(sweep.began, Duration::max()) == history.latest()) {
      if (history.latest() > sweep.stamp) continue;
      bytes_in_grace_ -= entry->bytes_in_grace();
      namespaces_.Erase(Hashed(entry->name), entry);
      namespace_account_.Refund(before);
      delete entry;
      continue;
    }
    const Instant end = history.soft().back().fate.dead_at;
    const size_t width = std::bit_width<uint64_t>((end - sweep.began).count());
    bytes_by_time_left_[width] += before;
    if (bytes_in_grace_ > namespace_share_ && width <= widest_to_cut_ &&
        history.latest() <= sweep.stamp) {
      bytes_in_grace_ -= before;
      history.Harden();
      namespace_account_.Adjust(before, entry->footprint());
      retry_at = kLongAgo;
    } else {
      retry_at = std::min(retry_at, end);
    }
  }
  if (cursor != 0) return cursor;
  ChooseGracesToCut();
  if (widest_to_cut_ > 0 && bytes_in_grace_ > namespace_share_)
    retry_at = kLongAgo;
  return 0;
}

void Stamps::ChooseGracesToCut() {
  size_t kept = 0;
  for (widest_to_cut_ = bytes_by_time_left_.size() - 1; widest_to_cut_ > 0;
       --widest_to_cut_) {
    kept += bytes_by_time_left_[widest_to_cut_];
    if (kept > namespace_share_) break;
  }
  bytes_by_time_left_ = {};
}

}  // namespace depcache::storage
