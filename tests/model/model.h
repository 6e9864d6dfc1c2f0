#ifndef DEPCACHE_TESTS_MODEL_MODEL_H_
#define DEPCACHE_TESTS_MODEL_MODEL_H_

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/options.h"
#include "storage/types.h"
#include "tests/model/fills.h"
#include "tests/model/ledger.h"
#include "tests/model/operation.h"

namespace depcache::model {

// The cache's rules in the plainest form: one map, full scans, and every death
// carried out at once. It shares no logic with the cache.
//
// It cannot predict version numbers. The driver shows it those that the cache
// gives, and it judges them.
class Model {
 public:
  struct Item {
    std::string value;
    uint32_t flags = 0;
    // Zero until the cache has shown it.
    storage::Version version = 0;
    // A new version has to be above this.
    storage::Version floor = 0;
    std::optional<storage::Duration> deadline;
    std::set<std::string> tags;
    std::set<std::string> inputs;
    bool evicted = false;
    // Both are set once a soft invalidation has hit it or an ancestor.
    std::optional<storage::Duration> stale_since;
    std::optional<storage::Duration> grace_end;

    // When its TTL or its grace ends.
    std::optional<storage::Duration> end() const;
  };

  // A cause, and the tag, namespace or dependency at fault.
  using Reason = std::pair<storage::Cause, std::string>;

  // `seed` is the version of a name that was never invalidated.
  Model(storage::CyclePolicy cycles, storage::Version seed)
      : cycles_(cycles), ledger_(seed) {}

  storage::Duration now() const { return now_; }
  const std::map<std::string, Item>& items() const { return items_; }
  // Null unless a Get of `key` hits.
  const Item* Get(const std::string& key,
                  storage::Duration max_staleness = {}) const;
  // Direct and indirect. Includes `key` if it is on a cycle.
  std::set<std::string> Dependents(const std::string& key) const;
  // Whether the cache has to hold `key`, at least as an evicted record.
  bool MustBeKept(const std::string& key) const;
  bool IsLeased(const std::string& key) const {
    return fills_.IsLeased(key, now_);
  }
  bool IsTrueReason(const std::string& key, const Reason& reason) const;
  storage::Version Resolve(const std::string& key, Guess guess) const;
  // Whether the stored `key` may be at `version`. If so, it is from now on.
  bool AcceptVersion(const std::string& key, storage::Version version);

  // Notes a miss or a stale hit. Returns whether it gets the lease.
  bool Miss(const std::string& key, std::string_view token,
            storage::Duration lease);
  // Empty if `op` carries none.
  std::string TokenText(const Operation& op);
  bool ReleaseLease(const Operation& op);

  // Errors carry only a code. `answer`, the cache's, decides the cases that
  // have two right answers: a fill with an unversioned dependency that is not
  // live, and the refill of an evicted item that the cache need not keep.
  absl::StatusOr<storage::SetOutcome> Set(const Operation& op,
                                          const storage::SetResult& answer);
  bool Delete(const std::string& key);
  bool Touch(const std::string& key, storage::Duration ttl);
  absl::StatusOr<std::optional<int64_t>> Increment(const std::string& key,
                                                   int64_t delta);
  absl::Status AddTag(const Operation& op);
  absl::Status AddDependency(const Operation& op);
  // Returns whether `version`, which the cache gave it, is new.
  bool Invalidate(const Operation& op, storage::Version version);
  storage::Versions GetVersions(const Operation& op) const {
    return ledger_.GetVersions(op, now_);
  }
  std::vector<std::string> QueryDimension(const Operation& op) const;
  void Advance(storage::Duration by);
  void Evict(const std::string& key);
  void Restart(bool clean);

 private:
  // All that has hit the item last stored under a key. It goes on growing after
  // the death, because the cache may look for a cause only when it is asked.
  struct Remains {
    Item item;
    std::set<Reason> reasons;
  };

  Item* Live(const std::string& key);
  std::optional<storage::Duration> Deadline(storage::Duration ttl) const;
  bool InputsAreCurrent(const Operation& op) const;
  bool HasDependentAsInput(const Operation& op) const;
  bool IsStaleFill(const Operation& op, const Fills::Token& token,
                   bool prefer_stale_fill) const;
  storage::SetOutcome Judge(const Operation& op) const;
  void Store(const Operation& op, bool has_token, storage::Version given);
  void Blame(const std::string& input);
  void KillDependents(const std::string& key);
  void Kill(const std::string& key);
  void MakeStale(const std::string& key, storage::Duration grace);
  // The keys whose last stored item, dead or not, passes `test`.
  template <typename Predicate>
  std::vector<std::string> KeysEverStored(Predicate test) const;

  const storage::CyclePolicy cycles_;
  storage::Duration now_{};
  // An evicted item stays here until it dies, with or without dependents.
  std::map<std::string, Item> items_;
  std::map<std::string, Remains> remains_;

  std::set<storage::Version> versions_seen_ = {0};
  std::map<std::string, storage::Version> last_seen_;

  Ledger ledger_;
  Fills fills_;
};

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_MODEL_H_
