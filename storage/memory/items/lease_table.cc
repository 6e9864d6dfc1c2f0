#include "storage/memory/items/lease_table.h"

#include <vector>

namespace depcache::storage {

LeaseTable::LeaseTable(Budget& budget)
    : account_(budget[MemoryKind::kLeases]),
      by_key_(ShareOf(budget) / kShardCount, account_),
      by_expiry_(ChargedAllocator<Expiry>(account_)) {}

LeaseTable::~LeaseTable() {
  by_key_.ForEach([](const Lease* lease) { delete lease; });
}

LeaseTable::State LeaseTable::StateOf(const Hashed& key, Instant now) const {
  const Lease* lease = by_key_.Find(key);
  return lease != nullptr && now < lease->until ? lease->state : State{};
}

void LeaseTable::Put(const Hashed& key, State state, Instant until) {
  End(key);
  auto* lease = new Lease{std::string(key.text), state, until};
  held_ += state.id != 0 ? 1 : 0;
  by_key_.Insert(key, lease);
  by_expiry_.insert({until, lease});
  account_.Charge(lease->footprint());
}

void LeaseTable::End(const Hashed& key) {
  Lease* lease = by_expiry_.empty() ? nullptr : by_key_.Find(key);
  if (lease == nullptr) return;
  by_key_.Erase(key, lease);
  by_expiry_.erase({lease->until, lease});
  account_.Refund(lease->footprint());
  held_ -= lease->state.id != 0 ? 1 : 0;
  delete lease;
}

void LeaseTable::EndIf(absl::FunctionRef<bool(std::string_view key)> chosen) {
  std::vector<const Lease*> leases;
  by_key_.ForEach([&](const Lease* lease) {
    if (chosen(lease->name)) leases.push_back(lease);
  });
  for (const Lease* lease : leases) End(Hashed(lease->name));
}

size_t LeaseTable::DropExpired(Instant now, size_t count) {
  size_t dropped = 0;
  for (; dropped < count && next_expiry() <= now; ++dropped) {
    End(Hashed(by_expiry_.begin()->second->name));
  }
  return dropped;
}

}  // namespace depcache::storage
