#ifndef DEPCACHE_TESTS_MODEL_LEDGER_H_
#define DEPCACHE_TESTS_MODEL_LEDGER_H_

#include <string>
#include <vector>

#include "storage/types.h"
#include "tests/model/operation.h"

namespace depcache::model {

// One invalidation of one name, or of everything.
struct Invalidation {
  // kTag, kNamespace or kFlush.
  storage::Cause scope;
  std::string name;
  storage::Version version;
  storage::Duration time;
  storage::Duration grace;

  bool HitsTag(const std::string& tag) const;
  bool HitsKey(const std::string& key) const;
  template <typename Tags>
  bool Hits(const std::string& key, const Tags& tags) const {
    for (const std::string& tag : tags) {
      if (HitsTag(tag)) return true;
    }
    return HitsKey(key);
  }
};

// Every invalidation there has been, oldest first.
class Ledger {
 public:
  // `seed` is the version of a name that was never invalidated.
  explicit Ledger(storage::Version seed) : seed_(seed) {}

  // Returns the entries that it adds.
  std::vector<Invalidation> Record(const Operation& op,
                                   storage::Version version,
                                   storage::Duration now);
  void EndAllGrace();

  storage::Version latest() const {
    return entries_.empty() ? seed_ : entries_.back().version;
  }
  // Whether one that is newer than `version` hits the key or a tag of `set`.
  bool HitsAfter(const Operation& set, storage::Version version) const;
  storage::Versions GetVersions(const Operation& op,
                                storage::Duration now) const;

 private:
  const storage::Version seed_;
  std::vector<Invalidation> entries_;
};

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_LEDGER_H_
