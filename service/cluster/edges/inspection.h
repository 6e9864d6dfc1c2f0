#ifndef DEPCACHE_SERVICE_CLUSTER_EDGES_INSPECTION_H_
#define DEPCACHE_SERVICE_CLUSTER_EDGES_INSPECTION_H_

#include "absl/status/statusor.h"
#include "depcache/v1/cache.pb.h"
#include "service/cluster/local_member.h"
#include "service/cluster/routing/forwarder.h"

namespace depcache::service::cluster {

// Inspect, following remote edges in both directions. What a member cannot be
// asked for is marked as cut.
Task<absl::StatusOr<v1::InspectResponse>> InspectInCluster(
    LocalMember& local, Forwarder& forwarder, v1::InspectRequest request);

// Answers the peer call ListDependents.
peer::ListDependentsResponse FindDependents(
    storage::RemoteEdges& edges, const peer::ListDependentsRequest& request);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_EDGES_INSPECTION_H_
