#ifndef DEPCACHE_SERVICE_CLUSTER_ETCD_KEYSPACE_H_
#define DEPCACHE_SERVICE_CLUSTER_ETCD_KEYSPACE_H_

#include <string>
#include <string_view>

#include "storage/base/names.h"

namespace depcache::service::cluster {

// A cluster's keys in etcd, under "/depcache/NAME/":
//
//   c/base        "FORMAT ID BASE". A name's version is BASE plus the revision
//   of its
//                 key, or of this one if that is later. ID tells clusters
//                 apart.
//   c/flush       rewritten by each Flush
//   c/member/ID   the member's address, held by its lease
//   v/t/TAG       the grace, in nanoseconds, of the latest invalidation
//   v/n/NAME      the same for a namespace
class Keyspace {
 public:
  static constexpr int kFormat = 1;

  explicit Keyspace(const std::string& cluster)
      : root_("/depcache/" + cluster + "/") {}

  // Prefixes.
  const std::string& root() const { return root_; }
  std::string control() const { return root_ + "c/"; }
  std::string members() const { return root_ + "c/member/"; }
  std::string versions() const { return root_ + "v/"; }

  std::string base() const { return root_ + "c/base"; }
  std::string member(int64_t id) const {
    return members() + std::to_string(id);
  }
  // With no name, the prefix of the scope's keys.
  std::string record(storage::Scope scope, std::string_view name = {}) const {
    if (scope == storage::Scope::kEverything) return root_ + "c/flush";
    return root_ + (scope == storage::Scope::kTag ? "v/t/" : "v/n/") +
           std::string(name);
  }

  // The first key after all that begin with `prefix`, which ends in a slash.
  static std::string EndOf(std::string prefix) {
    ++prefix.back();
    return prefix;
  }

 private:
  const std::string root_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ETCD_KEYSPACE_H_
