#ifndef DEPCACHE_SERVICE_CLUSTER_EDGES_NEEDS_H_
#define DEPCACHE_SERVICE_CLUSTER_EDGES_NEEDS_H_

#include <string_view>

#include "peer.pb.h"
#include "service/cluster/edges/checker.h"

namespace depcache::service::cluster {

// Of a piece of a ForwardRequest. One that is malformed has none, since it will
// not run. Nor has a query, whose matches are checked afterwards.
Needs NeedsOf(::depcache::peer::v1::Kind kind, std::string_view piece);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_EDGES_NEEDS_H_
