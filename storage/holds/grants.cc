// The part of Holds that grants holds, releases them and recalls them.

#include <algorithm>
#include <chrono>
#include <iterator>

#include "storage/holds/holds.h"

namespace depcache::storage {
namespace {

// With its share of a sparse table, and its place in a recall.
constexpr size_t kHoldBytes =
    Footprint(sizeof(uint64_t) + sizeof(HoldTable::Hold)) + 32;

// A client gives holds back only when its own cache is full, and never those
// whose answers were lost. So in a full share, unused holds make way.
constexpr std::chrono::minutes kIdleTime{1};
constexpr int kIdleChecksPerRefusal = 4;

// Goes round a table, which may change between calls but must not be empty.
template <typename Table>
auto& TakeNext(Table& table, typename Table::key_type& hand) {
  auto at = table.find(hand);
  if (at == table.end()) at = table.begin();
  const auto next = std::next(at);
  hand = (next == table.end() ? table.begin() : next)->first;
  return at->second;
}

size_t BytesOf(const HoldTable::HeldItem& item) {
  return HoldTable::BytesFor(item.key.size(), item.links.size());
}

}  // namespace

Holder* Holds::FindTaker(HolderId id) const {
  Holder* const holder = stopping_ ? nullptr : Find(id);
  return holder != nullptr && holder->greeted() && holder->connected()
             ? holder
             : nullptr;
}

bool Holds::AskForRoom(Holder& holder, size_t item_bytes, bool shared) {
  const size_t bytes = kHoldBytes + item_bytes;
  if (bytes > holder_share_) return false;
  const bool own_is_full = holder.bytes + bytes > holder_share_;
  if (!own_is_full &&
      account_.bytes() + (shared ? kHoldBytes : bytes) <= total_share_) {
    return true;
  }
  const Instant now = options_.clock->Now();
  for (int i = 0; i < kIdleChecksPerRefusal; ++i)
    RecallNextIfIdle(own_is_full ? holder : *TakeNext(holders_, hand_), now);
  return false;
}

void Holds::RecallNextIfIdle(Holder& holder, Instant now) {
  if (holder.holds.empty()) return;
  const Hold& hold = TakeNext(holder.holds, holder.hand);
  if (hold.recall == 0 && now - hold.used_at >= kIdleTime)
    RecallItem(*hold.item);
}

std::optional<Holds::Grant> Holds::Share(HolderId id, const Hashed& key,
                                         Version version, Instant now) {
  const Lock lock(mutex_);
  Holder* const holder = FindTaker(id);
  if (holder == nullptr) return Grant{};
  if (HeldItem* item = table_.Find(KeyTrigger(key))) {
    if (item->key != key.text) return Grant{};
    // The item is live, so an ancestor has been given more time.
    if (item->ancestors_expire <= now) return std::nullopt;
    return ShareItem(*holder, *item);
  }
  const Costly& costly = costly_[version % costly_.size()];
  const size_t bytes = costly.version == version
                           ? costly.bytes
                           : HoldTable::BytesFor(key.text.size(), 1);
  if (!AskForRoom(*holder, bytes, /*shared=*/false)) return Grant{};
  return std::nullopt;
}

Holds::Grant Holds::Add(HolderId id, const Hashed& key, Version version,
                        const std::optional<Lifeline>& lifeline,
                        absl::FunctionRef<bool()> still_live) {
  const Lock lock(mutex_);
  Holder* const holder = FindTaker(id);
  if (holder == nullptr) return {};
  if (HeldItem* item = table_.Find(KeyTrigger(key))) {
    if (item->key != key.text || !lifeline || !still_live()) return {};
    item->ancestors_expire = lifeline->ancestors_expire;
    return ShareItem(*holder, *item);
  }
  const size_t bytes =
      lifeline ? HoldTable::BytesFor(key.text.size(), lifeline->triggers.size())
               : total_share_;
  if (!lifeline || !AskForRoom(*holder, bytes, /*shared=*/false)) {
    costly_[version % costly_.size()] = {version, bytes};
    return {};
  }
  Hold& hold = NewHold(*holder, bytes);
  table_.Add(key, *lifeline, hold);
  if (still_live()) return {hold.number, lifeline->ancestors_expire};
  Release(*holder, hold.number);
  return {};
}

Holds::Grant Holds::ShareItem(Holder& holder, HeldItem& item) {
  if (!AskForRoom(holder, BytesOf(item), /*shared=*/true)) return {};
  Hold& hold = NewHold(holder, BytesOf(item));
  HoldTable::Attach(item, hold);
  return {hold.number, item.ancestors_expire};
}

Holds::Hold& Holds::NewHold(Holder& holder, size_t item_bytes) {
  Hold& hold = holder.holds[++last_hold_];
  hold.holder = holder.id();
  hold.number = last_hold_;
  hold.used_at = options_.clock->Now();
  holder.bytes += kHoldBytes + item_bytes;
  account_.Charge(kHoldBytes);
  ++stats_.holds;
  return hold;
}

void Holds::Release(Holder& holder, uint64_t hold) {
  const auto found = holder.holds.find(hold);
  if (found == holder.holds.end()) return;
  holder.bytes -= kHoldBytes + BytesOf(*found->second.item);
  account_.Refund(kHoldBytes);
  --stats_.holds;
  table_.Detach(found->second);
  holder.holds.erase(found);
  ShrinkIfSparse(holder.holds);
}

std::vector<std::string> Holds::MarkUsed(HolderId id,
                                         absl::Span<const uint64_t> holds) {
  std::vector<std::string> keys;
  const Instant now = options_.clock->Now();
  const Lock lock(mutex_);
  Holder* const holder = Find(id);
  if (holder == nullptr) return keys;
  for (const uint64_t hold : holds) {
    const auto found = holder->holds.find(hold);
    if (found == holder->holds.end() || found->second.recall != 0) continue;
    found->second.used_at = now;
    keys.push_back(found->second.item->key);
  }
  return keys;
}

Version Holds::BeforeChanges() const {
  return invalidating_.empty() ? counter_.last() : *invalidating_.begin();
}

Version Holds::DateToken(HolderId id, Version missed_at) const {
  if (!may_wait_) return missed_at;
  const Lock lock(mutex_);
  const Holder* holder = Find(id);
  if (holder == nullptr) holder = Find(kEarlierRun);
  if (holder == nullptr) return missed_at;
  return std::min(
      {missed_at, BeforeChanges(),
       holder->has_recalls_out() ? holder->oldest_recall().before : missed_at});
}

void Holds::RecallItem(HeldItem& item) {
  const Version before = BeforeChanges();
  for (Hold* hold = item.holds; hold != nullptr; hold = hold->next()) {
    hold->recall =
        Find(hold->holder)->AddToRecall(hold->number, item.key, before);
    ++stats_.recalls;
  }
  table_.MarkRecalled(item);
}

void Holds::RecallUnder(Trigger trigger) {
  if (!table_.Has(trigger)) return;
  const Lock lock(mutex_);
  while (HeldItem* item = table_.AnyUnder(trigger)) RecallItem(*item);
}

void Holds::RecallEvicted(const Hashed& key) {
  if (!enabled_ || !table_.Has(KeyTrigger(key))) return;
  const Lock lock(mutex_);
  if (HeldItem* item = table_.Find(KeyTrigger(key))) RecallItem(*item);
}

Recalls Holds::Recall(Scope scope, absl::Span<const std::string> names,
                      absl::FunctionRef<void()> invalidate) {
  if (!may_wait_) {
    invalidate();
    return {};
  }
  std::multiset<Version>::iterator begun;
  {
    const Lock lock(mutex_);
    begun = invalidating_.insert(counter_.last());
  }
  invalidate();
  Recalls recalls = scope == Scope::kEverything ? RecallAll() : Recalls();
  const auto recall = [&](Trigger trigger) {
    RecallUnder(trigger);
    AddRecallsUnder(trigger, recalls);
  };
  for (const std::string& name : names) {
    if (scope == Scope::kTag) {
      recall(TagTrigger(name));
    } else {
      recall(PrefixTrigger(name));
      recall(KeyTrigger(Hashed(name)));
    }
  }
  const Lock lock(mutex_);
  invalidating_.erase(begun);
  return recalls;
}

Recalls Holds::RecallIf(absl::FunctionRef<bool(std::string_view)> test) {
  Recalls recalls;
  const Lock lock(mutex_);
  if (awaits_earlier_run_) recalls.Add(kEarlierRun, 1);
  for (const auto& [id, holder] : holders_) {
    for (const auto& [number, hold] : holder->holds) {
      if (!test(hold.item->key)) continue;
      if (hold.recall == 0) RecallItem(*hold.item);
      recalls.Add(id, hold.recall);
    }
  }
  return recalls;
}

}  // namespace depcache::storage
