#ifndef DEPCACHE_TESTS_MODEL_MODEL_H_
#define DEPCACHE_TESTS_MODEL_MODEL_H_

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/options.h"
#include "storage/types.h"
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
    // Set after a refill that may or may not have restored this version.
    storage::Version alternative = 0;
    std::optional<storage::Duration> deadline;
    std::set<std::string> tags;
    std::set<std::string> inputs;
    bool evicted = false;
  };

  // `seed` is the version of a name that was never invalidated.
  Model(storage::CyclePolicy cycles, storage::Version seed)
      : cycles_(cycles), flush_version_(seed), last_invalidation_(seed) {}

  // Null unless `key` is live.
  const Item* Get(const std::string& key) const;
  std::vector<std::string> LiveKeys() const;
  storage::Version Resolve(const std::string& key, Guess guess) const;
  // Whether the live `key` may be at `version`. If so, it is from now on.
  bool AcceptVersion(const std::string& key, storage::Version version);

  // Errors carry only a code.
  absl::StatusOr<storage::SetOutcome> Set(const Operation& op);
  bool Delete(const std::string& key);
  bool Touch(const std::string& key, storage::Duration ttl);
  absl::StatusOr<std::optional<int64_t>> Increment(const std::string& key,
                                                   int64_t delta);
  absl::Status AddTag(const Operation& op);
  absl::Status AddDependency(const Operation& op);
  // Returns whether `version`, which the cache gave it, is new.
  bool Invalidate(const Operation& op, storage::Version version);
  storage::Versions GetVersions(const Operation& op) const;
  std::vector<std::string> QueryDimension(const Operation& op) const;
  void Advance(storage::Duration by);
  void Evict(const std::string& key);

 private:
  Item* Live(const std::string& key);
  std::optional<storage::Duration> Deadline(storage::Duration ttl) const;
  // Direct and indirect. Includes `key` if it is on a cycle.
  std::set<std::string> Dependents(const std::string& key) const;
  bool InputsAreCurrent(const Operation& op) const;
  bool HasDependentAsInput(const Operation& op) const;
  void Store(const Operation& op);
  void KillDependents(const std::string& key);
  template <typename Predicate>
  void KillIf(Predicate doomed);

  const storage::CyclePolicy cycles_;
  storage::Duration now_{};
  // An evicted item stays here until it dies, with or without dependents.
  std::map<std::string, Item> items_;

  std::set<storage::Version> versions_seen_ = {0};
  std::map<std::string, storage::Version> last_seen_;

  std::map<std::string, storage::Version> tag_versions_;
  std::map<std::string, storage::Version> namespace_versions_;
  storage::Version flush_version_;
  storage::Version last_invalidation_;
};

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_MODEL_H_
