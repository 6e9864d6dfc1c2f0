#include "service/cluster/etcd/etcd_client.h"

#include <array>
#include <future>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "common/status_macros.h"
#include "etcd.grpc.pb.h"
#include "grpcpp/create_channel.h"
#include "service/grpc/worker.h"

namespace depcache::service::cluster {
namespace {

// Renewing has to give up on a silent member while there is time to try
// another.
constexpr std::chrono::milliseconds kRenewalTimeout{1000};
constexpr std::chrono::milliseconds kWriteTimeout{3000};
constexpr std::chrono::milliseconds kListTimeout{30000};

using Channel = const std::shared_ptr<grpc::Channel>&;

template <typename T>
absl::StatusOr<T> Outcome(const absl::Status& status, T& response) {
  if (!status.ok()) return status;
  return std::move(response);
}

// Starts an operation on a serving thread's queue, and waits for its outcome.
bool RunOnQueue(absl::FunctionRef<void(void* tag)> start) {
  struct Operation final : Event {
    void Complete(bool ok) override {
      outcome.set_value(ok);
      delete this;
    }
    std::promise<bool> outcome;
  };
  auto* const operation = new Operation;
  std::future<bool> outcome = operation->outcome.get_future();
  start(operation->tag());
  return outcome.get();
}

}  // namespace

// etcd's issues 15247 and 17529.
bool HasKnownFaults(const std::string& release) {
  const std::vector<std::string> parts =
      absl::StrSplit(release, absl::ByAnyChar(".-"));
  std::array<int, 3> numbers{};
  for (size_t i = 0; i < numbers.size(); ++i) {
    if (i >= parts.size() || !absl::SimpleAtoi(parts[i], &numbers[i]))
      return false;
  }
  return numbers < std::array{3, 4, 31} ||
         (numbers >= std::array{3, 5, 0} && numbers < std::array{3, 5, 13});
}

absl::StatusOr<etcd::RangeResponse> EtcdClient::Range(
    const etcd::RangeRequest& request) {
  etcd::RangeResponse response;
  const auto body = [&](Channel channel, grpc::ClientContext& call) {
    return etcd::KV::Stub(channel).Range(&call, request, &response);
  };
  return Outcome(
      Call(request.limit() > 0 ? kListTimeout : kRenewalTimeout, body),
      response);
}

absl::StatusOr<etcd::RangeResponse> EtcdClient::Get(const std::string& key) {
  etcd::RangeRequest request;
  request.set_key(key);
  return Range(request);
}

absl::Status EtcdClient::List(
    etcd::RangeRequest request,
    absl::FunctionRef<absl::Status(etcd::KeyValue&)> visit) {
  for (bool more = true; more;) {
    absl::StatusOr<etcd::RangeResponse> page = Range(request);
    DEPCACHE_RETURN_IF_ERROR(page.status());
    more = page->more() && !page->kvs().empty();
    if (more) request.set_key(page->kvs().rbegin()->key() + '\0');
    for (etcd::KeyValue& each : *page->mutable_kvs())
      DEPCACHE_RETURN_IF_ERROR(visit(each));
  }
  return absl::OkStatus();
}

absl::StatusOr<etcd::TxnResponse> EtcdClient::Txn(
    const etcd::TxnRequest& request) {
  etcd::TxnResponse response;
  const auto body = [&](Channel channel, grpc::ClientContext& call) {
    return etcd::KV::Stub(channel).Txn(&call, request, &response);
  };
  return Outcome(Call(kWriteTimeout, body), response);
}

absl::Status EtcdClient::Delete(const std::string& key) {
  return Call(kRenewalTimeout, [&](Channel channel, grpc::ClientContext& call) {
    etcd::Delete request;
    request.set_key(key);
    etcd::Ignored response;
    return etcd::KV::Stub(channel).DeleteRange(&call, request, &response);
  });
}

absl::StatusOr<std::string> EtcdClient::Release() {
  etcd::StatusResponse response;
  const auto body = [&](Channel channel, grpc::ClientContext& call) {
    return etcd::Maintenance::Stub(channel).Status(&call, {}, &response);
  };
  DEPCACHE_RETURN_IF_ERROR(Call(kRenewalTimeout, body));
  return response.version();
}

absl::Status EtcdClient::Compact(int64_t revision) {
  return Call(kWriteTimeout, [&](Channel channel, grpc::ClientContext& call) {
    etcd::CompactionRequest request;
    request.set_revision(revision);
    etcd::Ignored response;
    return etcd::KV::Stub(channel).Compact(&call, request, &response);
  });
}

absl::StatusOr<etcd::LeaseResponse> EtcdClient::Grant(
    std::chrono::seconds term) {
  etcd::LeaseResponse response;
  const auto body = [&](Channel channel, grpc::ClientContext& call) {
    etcd::LeaseTerm request;
    request.set_seconds(term.count());
    return etcd::Lease::Stub(channel).LeaseGrant(&call, request, &response);
  };
  return Outcome(Call(kWriteTimeout, body), response);
}

absl::StatusOr<etcd::LeaseResponse> EtcdClient::Renew(int64_t lease) {
  etcd::LeaseResponse response;
  // A stream of its own, so that the answer is known to be to this request.
  const auto body = [&](Channel channel, grpc::ClientContext& call) {
    etcd::LeaseId request;
    request.set_id(lease);
    etcd::Lease::Stub stub(channel);
    const auto stream = stub.LeaseKeepAlive(&call);
    const bool answered = stream->Write(request) && stream->WritesDone() &&
                          stream->Read(&response);
    const grpc::Status status = stream->Finish();
    return answered || !status.ok()
               ? status
               : grpc::Status(grpc::UNAVAILABLE, "no answer to a renewal");
  };
  return Outcome(Call(kRenewalTimeout, body), response);
}

absl::Status EtcdClient::Revoke(int64_t lease) {
  return Call(kRenewalTimeout, [&](Channel channel, grpc::ClientContext& call) {
    etcd::LeaseId request;
    request.set_id(lease);
    etcd::Ignored response;
    return etcd::Lease::Stub(channel).LeaseRevoke(&call, request, &response);
  });
}

absl::Status EtcdClient::Watch(
    grpc::CompletionQueue& queue, const std::string& prefix, int64_t revision,
    absl::FunctionRef<absl::Status(const etcd::WatchResponse&)> apply) {
  absl::Status ending;
  const auto body = [&](Channel channel, grpc::ClientContext& call) {
    etcd::WatchRequest request;
    request.mutable_create()->set_key(prefix);
    request.mutable_create()->set_range_end(Keyspace::EndOf(prefix));
    request.mutable_create()->set_start_revision(revision);
    etcd::Watch::Stub stub(channel);
    const auto stream = stub.PrepareAsyncWatch(&call, &queue);
    {
      const Lock lock(mutex_);
      watch_ = &call;
    }
    const bool open =
        RunOnQueue([&](void* tag) { stream->StartCall(tag); }) &&
        RunOnQueue([&](void* tag) { stream->Write(request, tag); });
    for (etcd::WatchResponse response;
         open && ending.ok() &&
         RunOnQueue([&](void* tag) { stream->Read(&response, tag); });) {
      if (response.compact_revision() != 0) {
        ending = absl::OutOfRangeError(
            "etcd has compacted changes that this member had not seen");
      } else if (response.canceled()) {
        // As when the login has run out, so the next call logs in again.
        ending = absl::UnauthenticatedError("etcd ended the watch: " +
                                            response.cancel_reason());
      } else {
        ending = apply(response);
      }
    }
    if (const Lock lock(mutex_); std::exchange(watch_, nullptr) == nullptr)
      ending.Update(absl::OutOfRangeError("etcd's watch has fallen silent"));
    if (!ending.ok()) call.TryCancel();
    grpc::Status status;
    RunOnQueue([&](void* tag) { stream->Finish(&status, tag); });
    return absl::IsUnauthenticated(ending)
               ? grpc::Status(grpc::UNAUTHENTICATED, "")
               : status;
  };
  ending.Update(Call({}, body));
  return ending;
}

void EtcdClient::Reload(const Credentials& credentials) {
  const Lock lock(mutex_);
  credentials_ = credentials;
}

void EtcdClient::AbandonWatch() {
  const Lock lock(mutex_);
  if (watch_ != nullptr) std::exchange(watch_, nullptr)->TryCancel();
}

void EtcdClient::Interrupt() {
  const Lock lock(mutex_);
  for (grpc::ClientContext* call : running_) call->TryCancel();
}

absl::Status EtcdClient::Call(std::chrono::milliseconds timeout, Body body) {
  Link link = CurrentLink();
  absl::Status status;
  if (!options_.etcd_user.empty() && link.token.empty()) status = LogIn(link);
  if (status.ok()) status = CallOn(link, timeout, body);
  if (!status.ok()) NoteFailure(link, status);
  return status;
}

absl::Status EtcdClient::CallOn(const Link& link,
                                std::chrono::milliseconds timeout, Body body) {
  grpc::ClientContext call;
  // Otherwise a member that is cut off from the others would keep a watch
  // waiting.
  call.AddMetadata("hasleader", "true");
  if (!link.token.empty()) call.AddMetadata("token", link.token);
  if (timeout.count() > 0)
    call.set_deadline(std::chrono::system_clock::now() + timeout);
  {
    const Lock lock(mutex_);
    if (link.channel != link_.channel)
      return absl::CancelledError("etcd: moved to another member");
    running_.insert(&call);
  }
  const grpc::Status status = body(link.channel, call);
  const Lock lock(mutex_);
  running_.erase(&call);
  if (status.ok()) return absl::OkStatus();
  return {static_cast<absl::StatusCode>(status.error_code()),
          "etcd: " + status.error_message()};
}

absl::Status EtcdClient::LogIn(Link& link) {
  etcd::AuthenticateResponse response;
  DEPCACHE_RETURN_IF_ERROR(CallOn(
      link, kWriteTimeout, [&](Channel channel, grpc::ClientContext& call) {
        etcd::AuthenticateRequest request;
        request.set_name(options_.etcd_user);
        {
          const Lock lock(mutex_);
          request.set_password(credentials_.etcd_password);
        }
        return etcd::Auth::Stub(channel).Authenticate(&call, request,
                                                      &response);
      }));
  link.token = response.token();
  const Lock lock(mutex_);
  if (link.channel == link_.channel) link_.token = link.token;
  return absl::OkStatus();
}

EtcdClient::Link EtcdClient::CurrentLink() {
  const Lock lock(mutex_);
  if (link_.channel == nullptr) {
    grpc::ChannelArguments arguments;
    // A watch that catches up gets a thousand revisions in one message.
    arguments.SetMaxReceiveMessageSize(-1);
    // A new connection, not one that is backing off or has gone silent.
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    link_.channel = grpc::CreateCustomChannel(
        "dns:///" + options_.etcd[moves_ % options_.etcd.size()].ToString(),
        credentials_.etcd, arguments);
  }
  return link_;
}

void EtcdClient::NoteFailure(const Link& link, const absl::Status& status) {
  const Lock lock(mutex_);
  if (link.channel != link_.channel) return;
  // etcd has several codes for a token that no longer holds.
  if (absl::IsUnauthenticated(status) || absl::IsInvalidArgument(status) ||
      absl::IsUnknown(status)) {
    link_.token.clear();
  }
  if (!absl::IsUnavailable(status) && !absl::IsDeadlineExceeded(status)) return;
  link_ = {};
  ++moves_;
  for (grpc::ClientContext* call : running_) call->TryCancel();
}

}  // namespace depcache::service::cluster
