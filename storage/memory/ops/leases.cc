#include "storage/memory/ops/leases.h"

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/limits.h"

namespace depcache::storage {

absl::StatusOr<FillToken> RequestLease(Store& store, Entry& entry,
                                       Duration length) {
  LeaseTable& leases = entry.leases();
  if (leases.Holder(entry.key(), entry.now()) != 0) {
    return FillToken{store.counter.last()};
  }
  // Each grant clears more than it adds, whatever the background is doing.
  leases.DropExpired(entry.now(), 2);
  const size_t used = store.budget[MemoryKind::kLeases].bytes();
  const size_t share = LeaseTable::ShareOf(store.budget);
  if (used >= share) {
    return absl::ResourceExhaustedError(
        absl::StrCat("leases take ", used, " bytes; the limit is ", share,
                     " bytes, a quarter of --memory"));
  }
  const FillToken token{store.counter.Next(), /*leased=*/true};
  leases.Grant(entry.key(), token.missed_at, After(entry.now(), length));
  store.shards[entry.key()].lease_due = leases.next_expiry();
  return token;
}

bool EndLeaseOf(Entry& entry, FillToken token) {
  if (!token.leased ||
      entry.leases().Holder(entry.key(), entry.now()) != token.missed_at) {
    return false;
  }
  entry.leases().End(entry.key());
  return true;
}

absl::StatusOr<bool> GiveUpLease(Store& store, std::string_view key,
                                 std::string_view fill_token) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  const Hashed hashed(key);
  const absl::StatusOr<FillToken> token =
      store.fill_tokens.Read(fill_token, hashed);
  if (!token.ok()) return token.status();
  Entry entry(store, hashed);
  return EndLeaseOf(entry, *token);
}

}  // namespace depcache::storage
