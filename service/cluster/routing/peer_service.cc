#include "service/cluster/routing/peer_service.h"

#include <utility>

#include "service/grpc/raw_service.h"
#include "service/grpc/worker.h"

namespace depcache::service::cluster {

absl::Status PeerService::CheckCaller(
    const grpc::CallbackServerContext& call) const {
  if (!authenticator_) return absl::OkStatus();
  const absl::StatusOr<Rights> rights = CheckToken(*authenticator_, call);
  if (!rights.ok()) return rights.status();
  return *rights < Rights::kReadWrite ? ChangeDenied() : absl::OkStatus();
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
  grpc::ServerUnaryReactor* reactor = call->DefaultReactor();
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
