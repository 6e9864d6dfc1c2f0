#include "service/cluster/routing/peers.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "grpcpp/create_channel.h"
#include "peer.grpc.pb.h"

namespace depcache::service::cluster {
namespace {

constexpr std::chrono::milliseconds kForwardTimeout{3000};
// Less, so that the pieces which do not need that member are still answered.
constexpr std::chrono::milliseconds kCheckTimeout{2000};
constexpr std::chrono::milliseconds kAwaitTimeout{500};
constexpr std::chrono::milliseconds kIdentifyTimeout{1000};
// What gRPC and the waiting request hold for each call, roughly.
constexpr size_t kBytesPerCall = size_t{16} << 10;

std::shared_ptr<grpc::Channel> ConnectToPeer(const std::string& address,
                                             const Credentials& credentials) {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(-1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  // Service has to be back within seconds of a partition's end, which neither
  // gRPC's default back-off nor TCP's would allow.
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 500);
  // Despite its name, how long one attempt to connect may take.
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, 2000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 1000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 3000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  arguments.SetInt(GRPC_ARG_DNS_MIN_TIME_BETWEEN_RESOLUTIONS_MS, 1000);
  return grpc::CreateCustomChannel("dns:///" + address, credentials.peer,
                                   arguments);
}

// An error about the request passes through. One about the way to the peer must
// not read as if the client's own token or deadline were at fault. Nor as
// RESOURCE_EXHAUSTED: gRPC gives that to calls that have run, and clients
// repeat an operation that has it.
absl::Status FromPeer(const grpc::Status& status, const std::string& address) {
  const grpc::StatusCode code = status.error_code();
  if (code == grpc::ABORTED || code == grpc::INVALID_ARGUMENT) {
    return {static_cast<absl::StatusCode>(code), status.error_message()};
  }
  return absl::UnavailableError(absl::StrCat(
      "the member at ", address, " did not answer: ", status.error_message()));
}

using PeerStub = peer::PeerService::Stub;

}  // namespace

struct Peers::Link {
  Link(const std::string& address, const Credentials& credentials)
      : stub(ConnectToPeer(address, credentials)),
        token(credentials.peer_token) {}

  void Prepare(std::chrono::milliseconds timeout,
               grpc::ClientContext& context) const {
    context.set_deadline(std::chrono::system_clock::now() + timeout);
    if (!token.empty()) context.AddMetadata("authorization", "Bearer " + token);
  }

  PeerStub stub;
  const std::string token;
};

void Peers::Drain() {
  const Lock lock(mutex_);
  drained_ = true;
  while (bytes_in_flight_ > 0) idle_.wait(mutex_);
}

template <typename Request, typename Response, typename Method>
void Peers::Call(const Member& to, Request request,
                 std::chrono::milliseconds timeout,
                 storage::Callback<Response> done, Method method) {
  // Owned by its queue.
  struct State final : Event {
    void Complete(bool /*ok*/) override {
      if (status.ok()) {
        done(std::move(response));
      } else {
        done(FromPeer(status, address));
      }
      Peers& owner = *peers;
      const size_t held = bytes;
      delete this;
      owner.Leave(held);
    }

    Peers* peers = nullptr;
    size_t bytes = 0;
    std::string address;
    storage::Callback<Response> done;
    std::shared_ptr<Link> link;
    grpc::ClientContext context;
    Response response;
    grpc::Status status;
  };
  const size_t bytes = request.ByteSizeLong() + kBytesPerCall;
  absl::StatusOr<std::shared_ptr<Link>> link = Enter(to.address, bytes);
  if (!link.ok()) return done(link.status());
  auto* call = new State;
  call->peers = this;
  call->bytes = bytes;
  call->address = to.address;
  call->done = std::move(done);
  call->link = *link;
  request.set_member(to.id);
  call->link->Prepare(timeout, call->context);
  // The reader lives in the memory of the call, which frees it.
  ((*link)->stub.*method)(&call->context, request, &queues_.Pick())
      ->Finish(&call->response, &call->status, call->tag());
}

void Peers::Forward(const Member& to, peer::ForwardRequest request,
                    storage::Callback<peer::ForwardResponse> done) {
  Call(to, std::move(request), kForwardTimeout, std::move(done),
       &PeerStub::AsyncForward);
}

void Peers::Check(const Member& owner, peer::CheckRequest request,
                  storage::Callback<peer::CheckResponse> done) {
  Call(owner, std::move(request), kCheckTimeout, std::move(done),
       &PeerStub::AsyncCheck);
}

void Peers::ListDependents(
    const Member& member, peer::ListDependentsRequest request,
    storage::Callback<peer::ListDependentsResponse> done) {
  Call(member, std::move(request), kCheckTimeout, std::move(done),
       &PeerStub::AsyncListDependents);
}

void Peers::Await(const Member& member, int64_t revision,
                  storage::Callback<peer::AwaitResponse> done) {
  peer::AwaitRequest request;
  request.set_revision(revision);
  Call(member, std::move(request), kAwaitTimeout, std::move(done),
       &PeerStub::AsyncAwait);
}

template <typename Response, typename Request, typename Method>
absl::StatusOr<Response> Peers::Ask(const std::string& address, Method method,
                                    const Request& request,
                                    std::chrono::milliseconds timeout) {
  std::shared_ptr<Link> link;
  {
    const Lock lock(mutex_);
    // A new one is not kept, since the address may be nobody's.
    link = links_.contains(address)
               ? links_[address]
               : std::make_shared<Link>(address, credentials_);
  }
  grpc::ClientContext context;
  link->Prepare(timeout, context);
  Response response;
  const grpc::Status status =
      (link->stub.*method)(&context, request, &response);
  if (!status.ok()) return FromPeer(status, address);
  return response;
}

absl::Status Peers::Reach(const Member& member) {
  peer::AwaitRequest request;
  request.set_member(member.id);
  return Ask<peer::AwaitResponse>(member.address, &PeerStub::Await, request,
                                  kIdentifyTimeout)
      .status();
}

absl::StatusOr<peer::Identity> Peers::Identify(const std::string& address) {
  return Ask<peer::Identity>(address, &PeerStub::Identify,
                             peer::IdentifyRequest(), kIdentifyTimeout);
}

absl::StatusOr<peer::Identity> Peers::CallBack(const Member& member,
                                               int64_t joiner) {
  peer::CallBackRequest request;
  request.set_member(member.id);
  request.set_joiner(joiner);
  return Ask<peer::Identity>(member.address, &PeerStub::CallBack, request,
                             2 * kIdentifyTimeout);
}

absl::StatusOr<peer::SpareResponse> Peers::Spare(const Member& member) {
  peer::SpareRequest request;
  request.set_member(member.id);
  return Ask<peer::SpareResponse>(member.address, &PeerStub::Spare, request,
                                  kIdentifyTimeout);
}

absl::StatusOr<peer::CopyNamesResponse> Peers::CopyNames(
    const Member& member, peer::CopyNamesRequest request) {
  request.set_member(member.id);
  return Ask<peer::CopyNamesResponse>(member.address, &PeerStub::CopyNames,
                                      request, 2 * kForwardTimeout);
}

void Peers::Reload(const Credentials& credentials) {
  const Lock lock(mutex_);
  credentials_ = credentials;
  links_.clear();
}

void Peers::KeepOnly(const View& view) {
  const Lock lock(mutex_);
  std::erase_if(links_, [&](const auto& link) {
    return std::none_of(
        view.members().begin(), view.members().end(),
        [&](const Member& member) { return member.address == link.first; });
  });
}

absl::StatusOr<std::shared_ptr<Peers::Link>> Peers::Enter(
    const std::string& address, size_t bytes) {
  const Lock lock(mutex_);
  if (drained_) return absl::UnavailableError("this member is stopping");
  if (bytes_in_flight_ + bytes > max_bytes_) {
    return absl::ResourceExhaustedError(
        absl::StrCat("too much is waiting for other members; the limit is ",
                     max_bytes_, " bytes"));
  }
  bytes_in_flight_ += bytes;
  std::shared_ptr<Link>& link = links_[address];
  if (link == nullptr) link = std::make_shared<Link>(address, credentials_);
  return link;
}

void Peers::Leave(size_t bytes) {
  const Lock lock(mutex_);
  bytes_in_flight_ -= bytes;
  if (bytes_in_flight_ == 0) idle_.notify_all();
}

}  // namespace depcache::service::cluster
