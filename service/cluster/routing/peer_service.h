#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_PEER_SERVICE_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_PEER_SERVICE_H_

#include <atomic>

#include "peer.grpc.pb.h"
#include "service/cluster/local_member.h"
#include "service/cluster/routing/owner.h"
#include "service/grpc/worker.h"

namespace depcache::service::cluster {

// Answers the other members, on the serving threads.
class PeerService final : public peer::PeerService::AsyncService {
 public:
  PeerService(LocalMember& local, Owner& owner)
      : local_(local), owner_(owner) {}

  // Makes `worker` take these calls too. Requires: it has not started.
  void Attach(Worker& worker);

 private:
  // Each calls `done` once, on any thread. `request` lasts until then.
  void Answer(peer::ForwardRequest& request,
              const storage::Callback<peer::ForwardResponse>& done);
  void Answer(const peer::CheckRequest& request,
              const storage::Callback<peer::CheckResponse>& done);
  void Answer(const peer::ListDependentsRequest& request,
              const storage::Callback<peer::ListDependentsResponse>& done);
  void Answer(const peer::AwaitRequest& request,
              const storage::Callback<peer::AwaitResponse>& done);
  void Answer(const peer::IdentifyRequest& request,
              const storage::Callback<peer::Identity>& done) const;
  void Answer(const peer::CallBackRequest& request,
              const storage::Callback<peer::Identity>& done);
  void Answer(const peer::SpareRequest& request,
              const storage::Callback<peer::SpareResponse>& done);
  void Answer(const peer::CopyNamesRequest& request,
              const storage::Callback<peer::CopyNamesResponse>& done);

  template <typename Request, typename Response, auto kAwait>
  class Call;

  // Fails unless this server is that member.
  absl::Status CheckIs(int64_t member) const;
  // For the calls of joiners, which are rare and block.
  template <typename Response, typename Work>
  void AnswerOnThread(int64_t member, const storage::Callback<Response>& done,
                      Work work);

  LocalMember& local_;
  Owner& owner_;
  std::atomic<int> threads_ = 0;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_PEER_SERVICE_H_
