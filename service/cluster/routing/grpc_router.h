#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_GRPC_ROUTER_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_GRPC_ROUTER_H_

#include <cstddef>

#include "service/api/executor.h"
#include "service/cluster/invalidation/publisher.h"
#include "service/cluster/local_member.h"
#include "service/cluster/routing/forwarder.h"

namespace depcache::service::cluster {

// Answers CacheService for the whole cluster. A message whose keys are all this
// member's own runs as on a standalone server, and any other is routed.
class GrpcRouter final : public Executor {
 public:
  GrpcRouter(LocalMember& local, Forwarder& forwarder, Publisher& publisher)
      : local_(local), forwarder_(forwarder), publisher_(publisher) {}

  Started Execute(const Method& method, Rights rights,
                  grpc::ByteBuffer& request, Responder& responder) override;
  Opened Open(const Method& method, Rights rights,
              Conversation::Wake wake) override;

 private:
  struct Call {
    Rights rights;
    grpc::ByteBuffer& request;
    Responder& responder;
    // For BatchResponse::slots_revision.
    int64_t slots_revision = 0;
  };

  template <typename Rpc>
  Started Begin(const Method& method, Call call);

  // Each fails the call by returning an error, or else sees to the answer.
  template <typename Rpc>
  absl::Status Route(const Call& call);
  template <typename Rpc>
  absl::Status RouteOperation(const Call& call);
  absl::Status RouteBatch(const Call& call, const char* type_name);
  // One for each other RPC that is no conversation.
  absl::Status Answer(const Call& call, const v1::FlushRequest& request);
  absl::Status Answer(const Call& call, v1::QueryDimensionRequest request);
  absl::Status Answer(const Call& call, const v1::InspectRequest& request);
  absl::Status Answer(const Call& call, v1::GetVersionsRequest request);
  absl::Status Answer(const Call& call, v1::ListKeysRequest request);
  absl::Status Answer(const Call& call, v1::GetTopRequest request);
  absl::Status Answer(const Call& call, const v1::GetStatsRequest& request);
  absl::Status Answer(const Call& call, const v1::GetSlotsRequest& request);

  LocalMember& local_;
  Forwarder& forwarder_;
  Publisher& publisher_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_GRPC_ROUTER_H_
