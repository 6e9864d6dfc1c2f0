#include "service/cluster/routing/peer_service.h"

#include <utility>

#include "service/grpc/raw_service.h"
#include "service/grpc/response_room.h"
#include "service/grpc/worker.h"

namespace depcache::service::cluster {
namespace {

// Counts a reply against the transport's buffers until it has been sent.
class CountedReply final : public grpc::ServerUnaryReactor {
 public:
  // gRPC holds the message as well as its bytes.
  CountedReply(BufferPool& buffers, size_t bytes)
      : claim_(buffers, kUncountedResponseBytes) {
    claim_.Force(2 * bytes);
  }

 private:
  void OnDone() override { delete this; }

  BufferPool::Claim claim_;
};

}  // namespace

absl::Status PeerService::CheckCaller(
    const grpc::CallbackServerContext& call) const {
  if (!authenticator_) return absl::OkStatus();
  const absl::StatusOr<Rights> rights = CheckToken(*authenticator_, call);
  if (!rights.ok()) return rights.status();
  return CheckAccess(rpc::Access::kChange, *rights);
}

grpc::ServerUnaryReactor* PeerService::Forward(
    grpc::CallbackServerContext* call, const peer::ForwardRequest* request,
    peer::ForwardResponse* response) {
  absl::Status status = CheckCaller(*call);
  if (status.ok()) {
    absl::StatusOr<peer::ForwardResponse> replies = owner_.Run(*request);
    status = replies.status();
    if (status.ok()) *response = *std::move(replies);
  }
  auto* const reactor = new CountedReply(buffers_, response->ByteSizeLong());
  reactor->Finish(ToGrpc(status));
  return reactor;
}

grpc::ServerUnaryReactor* PeerService::Await(
    grpc::CallbackServerContext* call, const peer::AwaitRequest* request,
    peer::AwaitResponse* /*response*/) {
  grpc::ServerUnaryReactor* reactor = call->DefaultReactor();
  if (const absl::Status status = CheckCaller(*call); !status.ok()) {
    reactor->Finish(ToGrpc(status));
    return reactor;
  }
  local_.applied.WhenReached(
      request->revision(), std::chrono::milliseconds(400),
      [this, reactor, member = request->member()](bool applied) {
        if (local_.serving.place().self != member) {
          reactor->Finish({grpc::UNAVAILABLE, "it is no longer that member"});
        } else {
          reactor->Finish(
              applied ? grpc::Status::OK
                      : grpc::Status(grpc::UNAVAILABLE, "it is behind etcd"));
        }
      });
  return reactor;
}

}  // namespace depcache::service::cluster
