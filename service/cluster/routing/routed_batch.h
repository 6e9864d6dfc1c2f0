#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_ROUTED_BATCH_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_ROUTED_BATCH_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "depcache/v1/cache.pb.h"
#include "service/cluster/coroutine.h"
#include "service/cluster/invalidation/publisher.h"
#include "service/cluster/routing/forwarder.h"

namespace depcache::service::cluster {

// Runs serialized Operations across the cluster, within the room that
// `responder` has.
//
// Operations on keys go to their owners together, so only those of one slot
// keep their order, and a new edge keeps its order with the changes of the key
// that it leads to. An invalidation comes after all before it, and is
// acknowledged before any after it begins. Requires: each parses, or has a list
// that is too long.
Task<absl::StatusOr<v1::BatchResponse>> RouteOperations(
    const LocalMember& local, Forwarder& forwarder, Publisher& publisher,
    Rights rights, const Responder& responder,
    std::vector<std::string> operations);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_ROUTED_BATCH_H_
