#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_PEER_SERVICE_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_PEER_SERVICE_H_

#include <optional>

#include "peer.grpc.pb.h"
#include "service/base/buffer_pool.h"
#include "service/cluster/local_member.h"
#include "service/cluster/routing/owner.h"
#include "service/security/authenticator.h"

namespace depcache::service::cluster {

// Answers the other members.
class PeerService final : public peer::PeerService::CallbackService {
 public:
  PeerService(LocalMember& local, Owner& owner,
              std::optional<Authenticator> authenticator, BufferPool& buffers)
      : local_(local),
        owner_(owner),
        authenticator_(std::move(authenticator)),
        buffers_(buffers) {}

  grpc::ServerUnaryReactor* Forward(grpc::CallbackServerContext* call,
                                    const peer::ForwardRequest* request,
                                    peer::ForwardResponse* response) override;
  grpc::ServerUnaryReactor* Await(grpc::CallbackServerContext* call,
                                  const peer::AwaitRequest* request,
                                  peer::AwaitResponse* response) override;

 private:
  absl::Status CheckCaller(const grpc::CallbackServerContext& call) const;

  LocalMember& local_;
  Owner& owner_;
  const std::optional<Authenticator> authenticator_;
  BufferPool& buffers_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_PEER_SERVICE_H_
