#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_GRPC_ROUTER_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_GRPC_ROUTER_H_

#include <cstddef>
#include <vector>

#include "service/api/executor.h"
#include "service/cluster/invalidation/publisher.h"
#include "service/cluster/local_member.h"
#include "service/cluster/routing/forwarder.h"

namespace depcache::service::cluster {

// Answers CacheService for the whole cluster.
class GrpcRouter final : public Executor {
 public:
  GrpcRouter(LocalMember& local, Forwarder& forwarder, Publisher& publisher);

  size_t Execute(const Method& method, Rights rights, grpc::ByteBuffer& request,
                 Responder& responder) override;
  bool takes_effect_at_once() const override { return false; }

 private:
  struct Call {
    const Method& method;
    Rights rights;
    grpc::ByteBuffer& request;
    Responder& responder;
  };
  // Fails the call by returning an error; otherwise it sees to the answer.
  using Route = absl::Status (GrpcRouter::*)(const Call&);

  absl::Status RouteOperation(const Call& call);
  absl::Status RouteBatch(const Call& call);
  absl::Status RouteFlush(const Call& call);
  absl::Status RouteQuery(const Call& call);
  absl::Status RouteInspect(const Call& call);
  absl::Status AnswerVersions(const Call& call);
  absl::Status AnswerStats(const Call& call);

  LocalMember& local_;
  Forwarder& forwarder_;
  Publisher& publisher_;
  // In the order of Methods().
  std::vector<Route> routes_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_GRPC_ROUTER_H_
