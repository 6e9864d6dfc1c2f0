#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_PEER_SERVICE_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_PEER_SERVICE_H_

#include <atomic>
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
  grpc::ServerUnaryReactor* Identify(grpc::CallbackServerContext* call,
                                     const peer::IdentifyRequest* request,
                                     peer::Identity* response) override;
  grpc::ServerUnaryReactor* CallBack(grpc::CallbackServerContext* call,
                                     const peer::CallBackRequest* request,
                                     peer::Identity* response) override;
  grpc::ServerUnaryReactor* Spare(grpc::CallbackServerContext* call,
                                  const peer::SpareRequest* request,
                                  peer::SpareResponse* response) override;
  grpc::ServerUnaryReactor* CopyNames(
      grpc::CallbackServerContext* call, const peer::CopyNamesRequest* request,
      peer::CopyNamesResponse* response) override;

 private:
  absl::Status CheckCaller(const grpc::CallbackServerContext& call) const;
  // Fails unless this server is that member.
  absl::Status CheckIs(int64_t member) const;
  // Gives the result of `answer` to a caller who may ask, and means `member`.
  // Such calls are rare and may block, so each gets a thread.
  template <typename Response, typename Answer>
  grpc::ServerUnaryReactor* AnswerAs(int64_t member,
                                     grpc::CallbackServerContext& call,
                                     Response& response, Answer answer);

  LocalMember& local_;
  Owner& owner_;
  const std::optional<Authenticator> authenticator_;
  BufferPool& buffers_;
  std::atomic<int> threads_ = 0;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_PEER_SERVICE_H_
