#include "service/cluster/routing/peer_service.h"

#include <thread>
#include <utility>

#include "service/cluster/edges/inspection.h"
#include "service/cluster/edges/questions.h"
#include "service/cluster/invalidation/name_copy.h"
#include "service/grpc/raw_service.h"
#include "service/grpc/response_room.h"

namespace depcache::service::cluster {

// Has two events, its arrival and its end, and deletes itself.
template <typename Request, typename Response, auto kAwait>
class PeerService::Call final : public Event {
 public:
  static void Await(PeerService& service, Worker& worker) {
    auto* const call = new Call(service, worker);
    (service.*kAwait)(&call->context_, &call->request_, &call->writer_,
                      worker.queue(), worker.queue(), call->tag());
  }

 private:
  Call(PeerService& service, Worker& worker)
      : worker_(worker), service_(service) {}

  void Complete(bool ok) override {
    if (std::exchange(arrived_, true) || !ok) {
      delete this;
      return;
    }
    Await(service_, *worker_);
    const absl::StatusOr<Rights> rights = worker_->Authenticate(context_);
    const absl::Status allowed =
        rights.ok() ? CheckAccess(rpc::Access::kChange, *rights)
                    : rights.status();
    if (!allowed.ok()) return Finish(allowed);
    service_.Answer(request_, [this](const absl::StatusOr<Response>& response) {
      Finish(response);
    });
  }

  void Finish(const absl::StatusOr<Response>& response) {
    // A caller that does not read its answer must not keep the request here.
    Request().Swap(&request_);
    if (!response.ok())
      return writer_.FinishWithError(ToGrpc(response.status()), tag());
    unsent_.Force(response->ByteSizeLong());
    writer_.Finish(*response, grpc::Status::OK, tag());
  }

  // First, so that it is released last.
  Worker::Hold worker_;
  PeerService& service_;
  grpc::ServerContext context_;
  grpc::ServerAsyncResponseWriter<Response> writer_{&context_};
  Request request_;
  BufferPool::Claim unsent_{worker_->buffers(), kUncountedResponseBytes};
  bool arrived_ = false;
};

void PeerService::Attach(Worker& worker) {
#define DEPCACHE_AWAIT(name, response)      \
  Call<peer::name##Request, peer::response, \
       &PeerService::Request##name>::Await(*this, worker)
  // gRPC queues the calls that arrive while none of these is waiting.
  for (int i = 0; i < 8; ++i) {
    DEPCACHE_AWAIT(Forward, ForwardResponse);
    DEPCACHE_AWAIT(Check, CheckResponse);
    DEPCACHE_AWAIT(Await, AwaitResponse);
  }
  DEPCACHE_AWAIT(ListDependents, ListDependentsResponse);
  DEPCACHE_AWAIT(Identify, Identity);
  DEPCACHE_AWAIT(CallBack, Identity);
  DEPCACHE_AWAIT(Spare, SpareResponse);
  DEPCACHE_AWAIT(CopyNames, CopyNamesResponse);
#undef DEPCACHE_AWAIT
}

absl::Status PeerService::CheckIs(int64_t member) const {
  if (member != 0 && local_.serving.place().self == member)
    return absl::OkStatus();
  return absl::UnavailableError("it is no longer that member");
}

template <typename Response, typename Work>
void PeerService::AnswerOnThread(int64_t member,
                                 const storage::Callback<Response>& done,
                                 Work work) {
  constexpr int kMaxThreads = 16;
  if (const absl::Status status = CheckIs(member); !status.ok())
    return done(status);
  if (++threads_ > kMaxThreads) {
    --threads_;
    return done(absl::UnavailableError("it is busy with other joiners"));
  }
  // The server's end waits for `done`, which is the last use of anything.
  std::thread([this, done, work] {
    absl::StatusOr<Response> result = work();
    --threads_;
    done(std::move(result));
  }).detach();
}

void PeerService::Answer(peer::ForwardRequest& request,
                         const storage::Callback<peer::ForwardResponse>& done) {
  Spawn(owner_.Run(std::move(request)), done);
}

void PeerService::Answer(const peer::CheckRequest& request,
                         const storage::Callback<peer::CheckResponse>& done) {
  done(AnswerQuestions(local_, request));
}

void PeerService::Answer(
    const peer::ListDependentsRequest& request,
    const storage::Callback<peer::ListDependentsResponse>& done) {
  if (const absl::Status status = CheckIs(request.member()); !status.ok())
    return done(status);
  done(FindDependents(local_.cache.remote(), request));
}

void PeerService::Answer(const peer::AwaitRequest& request,
                         const storage::Callback<peer::AwaitResponse>& done) {
  local_.applied.WhenReached(
      request.revision(), std::chrono::milliseconds(400),
      [this, done, member = request.member()](bool applied) {
        if (const absl::Status status = CheckIs(member); !status.ok())
          return done(status);
        if (!applied) return done(absl::UnavailableError("it is behind etcd"));
        done(peer::AwaitResponse());
      });
}

void PeerService::Answer(const peer::IdentifyRequest& /*request*/,
                         const storage::Callback<peer::Identity>& done) const {
  peer::Identity identity;
  identity.set_process(local_.process);
  done(identity);
}

// The address comes from etcd, so that only those who may write there can make
// a member connect somewhere.
void PeerService::Answer(const peer::CallBackRequest& request,
                         const storage::Callback<peer::Identity>& done) {
  AnswerOnThread(
      request.member(), done,
      [this, &request]() -> absl::StatusOr<peer::Identity> {
        const absl::StatusOr<etcd::RangeResponse> joiner =
            local_.etcd.Get(local_.keys.joiner(request.joiner()));
        if (!joiner.ok()) return joiner.status();
        if (joiner->kvs().empty())
          return absl::NotFoundError("the joiner's lease has run out");
        return local_.peers.Identify(joiner->kvs(0).value());
      });
}

void PeerService::Answer(const peer::SpareRequest& request,
                         const storage::Callback<peer::SpareResponse>& done) {
  if (const absl::Status status = CheckIs(request.member()); !status.ok())
    return done(status);
  peer::SpareResponse spare;
  spare.set_revision(local_.retention.Spare());
  done(spare);
}

void PeerService::Answer(
    const peer::CopyNamesRequest& request,
    const storage::Callback<peer::CopyNamesResponse>& done) {
  AnswerOnThread(request.member(), done,
                 [this, &request] { return ReadNamePage(local_, request); });
}

}  // namespace depcache::service::cluster
