#include "service/cluster/routing/peer_service.h"

#include <thread>
#include <utility>

#include "service/cluster/invalidation/name_copy.h"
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

absl::Status PeerService::CheckIs(int64_t member) const {
  if (member != 0 && local_.serving.place().self == member)
    return absl::OkStatus();
  return absl::UnavailableError("it is no longer that member");
}

template <typename Response, typename Answer>
grpc::ServerUnaryReactor* PeerService::AnswerAs(
    int64_t member, grpc::CallbackServerContext& call, Response& response,
    Answer answer) {
  constexpr int kMaxThreads = 16;
  grpc::ServerUnaryReactor* reactor = call.DefaultReactor();
  absl::Status status = CheckCaller(call);
  status.Update(CheckIs(member));
  if (status.ok() && ++threads_ > kMaxThreads) {
    --threads_;
    status = absl::UnavailableError("it is busy with other joiners");
  }
  if (!status.ok()) {
    reactor->Finish(ToGrpc(status));
    return reactor;
  }
  // The server's shutdown waits for Finish, which is its last use of anything.
  std::thread([this, reactor, &response, answer] {
    absl::StatusOr<Response> result = answer();
    if (result.ok()) response = *std::move(result);
    --threads_;
    reactor->Finish(ToGrpc(result.status()));
  }).detach();
  return reactor;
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
        absl::Status status = CheckIs(member);
        if (!applied)
          status.Update(absl::UnavailableError("it is behind etcd"));
        reactor->Finish(ToGrpc(status));
      });
  return reactor;
}

grpc::ServerUnaryReactor* PeerService::Identify(
    grpc::CallbackServerContext* call, const peer::IdentifyRequest* /*request*/,
    peer::Identity* response) {
  response->set_process(local_.process);
  grpc::ServerUnaryReactor* reactor = call->DefaultReactor();
  reactor->Finish(ToGrpc(CheckCaller(*call)));
  return reactor;
}

// The address comes from etcd, so that only those who may write there can make
// a member connect somewhere.
grpc::ServerUnaryReactor* PeerService::CallBack(
    grpc::CallbackServerContext* call, const peer::CallBackRequest* request,
    peer::Identity* response) {
  return AnswerAs(
      request->member(), *call, *response,
      [this, request]() -> absl::StatusOr<peer::Identity> {
        const absl::StatusOr<etcd::RangeResponse> joiner =
            local_.etcd.Get(local_.keys.joiner(request->joiner()));
        if (!joiner.ok()) return joiner.status();
        if (joiner->kvs().empty())
          return absl::NotFoundError("the joiner's lease has run out");
        return local_.peers.Identify(joiner->kvs(0).value());
      });
}

grpc::ServerUnaryReactor* PeerService::Spare(grpc::CallbackServerContext* call,
                                             const peer::SpareRequest* request,
                                             peer::SpareResponse* response) {
  return AnswerAs(request->member(), *call, *response, [this] {
    peer::SpareResponse spare;
    spare.set_revision(local_.retention.Spare());
    return spare;
  });
}

grpc::ServerUnaryReactor* PeerService::CopyNames(
    grpc::CallbackServerContext* call, const peer::CopyNamesRequest* request,
    peer::CopyNamesResponse* response) {
  return AnswerAs(request->member(), *call, *response,
                  [this, request] { return ReadNamePage(local_, *request); });
}

}  // namespace depcache::service::cluster
