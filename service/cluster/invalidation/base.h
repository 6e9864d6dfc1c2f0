#ifndef DEPCACHE_SERVICE_CLUSTER_INVALIDATION_BASE_H_
#define DEPCACHE_SERVICE_CLUSTER_INVALIDATION_BASE_H_

#include "absl/status/statusor.h"
#include "service/cluster/etcd/control.h"
#include "service/cluster/local_member.h"
#include "storage/external_versions.h"

namespace depcache::service::cluster {

// Whether `position` is a place in this cluster's history.
bool IsInCluster(const storage::Position& position, const Control& control);

// The rest change Keyspace::base. Each is ABORTED if the base has changed, or
// a member has joined, since `control`.

// Makes sure that the cluster exists and that all its versions are above any
// which this server gave out on its own or in another cluster. Updates
// `control`.
absl::Status SecureBase(LocalMember& local, const storage::Position& position,
                        Control& control);

// Moves every version up, past those of the names that have left etcd. Only
// while there is no member.
absl::Status RaiseFloor(LocalMember& local, const Control& control);

// Changes no version, and shuts out the servers that cannot read format 2.
// Requires: every member of `control` can.
absl::Status SwitchToFormat2(LocalMember& local, const Control& control);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_INVALIDATION_BASE_H_
