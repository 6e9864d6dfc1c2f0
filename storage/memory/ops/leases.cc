#include "storage/memory/ops/leases.h"

#include <algorithm>
#include <chrono>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/limits.h"

namespace depcache::storage {
namespace {

// One refused fill is worth waiting out: it mostly lost a race with a change,
// and sending every waiter to the source each time would be a stampede.
constexpr int kHopelessFailures = 2;
// Long enough for every waiter to ask again.
constexpr Duration kFailureMemory = std::chrono::seconds(2);

void PutLease(Store& store, Entry& entry, LeaseTable::State state,
              Duration length) {
  entry.leases().Put(entry.key(), state, After(entry.now(), length));
  store.shards[entry.key()].lease_due = entry.leases().next_expiry();
}

// Runs `act(entry, state)` if `fill_token` holds the lease on `key`.
template <typename Act>
absl::StatusOr<bool> AsHolder(Store& store, std::string_view key,
                              std::string_view fill_token, Act act) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  const Hashed hashed(key);
  const absl::StatusOr<FillToken> token =
      store.fill_tokens.Read(fill_token, hashed);
  if (!token.ok()) return token.status();
  Entry entry(store, hashed);
  if (!HoldsLease(entry, *token)) return false;
  act(entry, entry.leases().StateOf(hashed, entry.now()));
  return true;
}

}  // namespace

absl::StatusOr<LeaseAnswer> RequestLease(Store& store, Entry& entry,
                                         Duration length) {
  LeaseTable& leases = entry.leases();
  const LeaseTable::State state = leases.StateOf(entry.key(), entry.now());
  LeaseAnswer answer{.fill_failed = state.failures >= kHopelessFailures};
  if (state.id != 0) return answer;
  // Each grant clears more than it adds, whatever the background is doing.
  leases.DropExpired(entry.now(), 2);
  const size_t used = store.budget[MemoryKind::kLeases].bytes();
  const size_t share = LeaseTable::ShareOf(store.budget);
  if (used >= share) {
    return absl::ResourceExhaustedError(
        absl::StrCat("leases take ", used, " bytes; the limit is ", share,
                     " bytes, a quarter of --memory"));
  }
  answer.id = store.counter.Next();
  PutLease(store, entry, {answer.id, state.failures}, length);
  return answer;
}

bool HoldsLease(Entry& entry, FillToken token) {
  return token.lease != 0 &&
         entry.leases().Holder(entry.key(), entry.now()) == token.lease;
}

void EndRefusedLease(Store& store, Entry& entry, FillToken token) {
  if (!HoldsLease(entry, token)) return;
  const int failures =
      entry.leases().StateOf(entry.key(), entry.now()).failures;
  PutLease(store, entry,
           {.failures = std::min(failures + 1, kHopelessFailures)},
           kFailureMemory);
}

absl::StatusOr<bool> GiveUpLease(Store& store, std::string_view key,
                                 std::string_view fill_token, bool failed) {
  return AsHolder(store, key, fill_token, [&](Entry& entry, LeaseTable::State) {
    if (failed) {
      PutLease(store, entry, {.failures = kHopelessFailures}, kFailureMemory);
    } else {
      entry.leases().End(entry.key());
    }
  });
}

absl::StatusOr<bool> ProlongLease(Store& store, std::string_view key,
                                  std::string_view fill_token,
                                  Duration length) {
  DEPCACHE_RETURN_IF_ERROR(CheckDuration("lease", length));
  if (length == Duration::zero())
    return absl::InvalidArgumentError(
        "lease is zero; say how long it should last from now");
  return AsHolder(store, key, fill_token,
                  [&](Entry& entry, LeaseTable::State state) {
                    PutLease(store, entry, state, length);
                  });
}

}  // namespace depcache::storage
