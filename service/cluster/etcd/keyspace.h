#ifndef DEPCACHE_SERVICE_CLUSTER_ETCD_KEYSPACE_H_
#define DEPCACHE_SERVICE_CLUSTER_ETCD_KEYSPACE_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "storage/base/names.h"

namespace depcache::service::cluster {

// A cluster's keys in etcd, under "/depcache/NAME/":
//
//   c/base       "FORMAT ID BASE [FLOOR]". A name's version is BASE plus the
//                revision of its last invalidation, or plus FLOOR if that is
//                later. FLOOR defaults to the revision of this key. ID tells
//                clusters apart.
//   c/flush      rewritten by each Flush
//   c/member/ID  the member's address, held by its lease
//
// Format 1 keeps each name for good, with its latest grace in nanoseconds:
//
//   v/t/TAG, v/n/NAMESPACE
//
// Format 2 writes a log instead, and deletes what all members have on disk:
//
//   l/AFTER-ID-NUMBER-NAMES  a Record of NAMES names, which member ID wrote
//                            after it had applied revision AFTER
//   c/trimmed                no later revision has lost its names
//
// Servers with Feature::kFormat2 write these in either format. Others pass
// over them.
//
//   c/count      put by each transaction, so etcd's version of it numbers them
//   c/items      the last item version that any member has been given
//   c/seat/ID    a Seat. It has no lease, and stays until the member cannot be
//                serving
//   c/joiner/ID  the address of a server that asks to join, held by its lease
class Keyspace {
 public:
  static constexpr int kFormat = 2;

  explicit Keyspace(const std::string& cluster)
      : root_("/depcache/" + cluster + "/") {}

  // Prefixes.
  const std::string& root() const { return root_; }
  std::string control() const { return root_ + "c/"; }
  std::string members() const { return root_ + "c/member/"; }
  std::string seats() const { return root_ + "c/seat/"; }
  std::string names() const { return root_ + "v/"; }
  std::string log() const { return root_ + "l/"; }

  std::string base() const { return root_ + "c/base"; }
  std::string flush() const { return root_ + "c/flush"; }
  std::string count() const { return root_ + "c/count"; }
  std::string items() const { return root_ + "c/items"; }
  std::string trimmed() const { return root_ + "c/trimmed"; }
  std::string member(int64_t id) const { return absl::StrCat(members(), id); }
  std::string seat(int64_t id) const { return absl::StrCat(seats(), id); }
  std::string joiner(int64_t id) const {
    return absl::StrCat(root_, "c/joiner/", id);
  }

  // Of a tag or a namespace. With no name, the prefix of the scope's keys.
  std::string name(storage::Scope scope, std::string_view name = {}) const {
    return names() + (scope == storage::Scope::kTag ? "t/" : "n/") +
           std::string(name);
  }

  // These sort by `after`, and so roughly by revision.
  std::string record(int64_t after, int64_t member, int64_t number,
                     size_t names) const {
    return absl::StrCat(log(), absl::Dec(after, absl::kZeroPad20), "-", member,
                        "-", number, "-", names);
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
