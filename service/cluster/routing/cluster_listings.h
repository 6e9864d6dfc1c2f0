#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_CLUSTER_LISTINGS_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_CLUSTER_LISTINGS_H_

// ListKeys and GetTop over all the members.

#include "absl/status/statusor.h"
#include "depcache/v1/cache.pb.h"
#include "service/cluster/routing/forwarder.h"

namespace depcache::service::cluster {

// Goes through the members one after another, so a page is of one member.
Task<absl::StatusOr<v1::ListKeysResponse>> ListKeysInCluster(
    Forwarder& forwarder, v1::ListKeysRequest request);

Task<absl::StatusOr<v1::GetTopResponse>> GetTopInCluster(
    Forwarder& forwarder, v1::GetTopRequest request);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_CLUSTER_LISTINGS_H_
