#ifndef DEPCACHE_SERVICE_CLUSTER_ETCD_CONTROL_H_
#define DEPCACHE_SERVICE_CLUSTER_ETCD_CONTROL_H_

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "service/cluster/etcd/etcd_client.h"
#include "service/cluster/etcd/keyspace.h"
#include "service/cluster/membership/slots.h"
#include "storage/base/names.h"

namespace depcache::service::cluster {

// The value of Keyspace::base.
struct Base {
  std::string Encode() const;

  int format = Keyspace::kFormat;
  int64_t cluster = 0;
  storage::Version offset = 0;
  // Zero, in one that is to be written, for the revision of that write.
  int64_t floor = 0;
};

// What the keys under Keyspace::control say at one revision.
struct Control {
  struct Seat {
    Member member;
    std::chrono::milliseconds serves_for{};
  };

  // Linearizable.
  static absl::StatusOr<Control> Read(EtcdClient& etcd, const Keyspace& keys);

  // Takes in the change of any key. DATA_LOSS if its value cannot be read.
  absl::Status Update(const Keyspace& keys, const etcd::KeyValue& changed,
                      bool deleted = false);

  // Those who have a lease or a seat. One with only a seat may be serving
  // still, so it keeps its slots and invalidations wait for it.
  std::vector<Member> Members() const;

  int64_t revision = 0;
  // Absent until the cluster is created.
  std::optional<Base> base;
  // The revision of the last Flush.
  int64_t flushed = 0;
  // How many transactions are numbered, and the revision of the last.
  int64_t count = 0;
  int64_t counted = 0;
  int64_t trimmed = 0;
  storage::Version items = 0;
  // By the members' ids.
  std::map<int64_t, Member> leases;
  std::map<int64_t, Seat> seats;
};

// Numbers `txn` and runs it. Gives its revision, or ABORTED if it did not run
// because of a condition. Every transaction of the cluster goes through here.
absl::StatusOr<int64_t> CommitNumbered(EtcdClient& etcd, const Keyspace& keys,
                                       etcd::TxnRequest txn);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ETCD_CONTROL_H_
