#include "clients/cpp/src/link.h"

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "clients/cpp/src/text.h"
#include "common/status_macros.h"
#include "common/text_file.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/generic/generic_stub.h"
#include "grpcpp/impl/codegen/proto_utils.h"

namespace depcache::internal {
namespace {

constexpr int kMaxMessageBytes = 64 << 20;

absl::Status ReadPem(const char* what, const std::string& path,
                     std::string& pem) {
  if (path.empty()) return absl::OkStatus();
  absl::StatusOr<std::string> text = common::ReadTextFile(path);
  if (text.ok() && text->find("-----BEGIN ") != std::string::npos) {
    pem = *std::move(text);
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      absl::StrCat("TLS ", what, " file ", Quote(path), ": ",
                   text.ok() ? "not in PEM format" : text.status().message()));
}

absl::StatusOr<std::shared_ptr<grpc::ChannelCredentials>> Credentials(
    const std::optional<TlsOptions>& tls) {
  if (!tls) return grpc::InsecureChannelCredentials();
  if (tls->cert_file.empty() != tls->key_file.empty()) {
    return absl::InvalidArgumentError(
        "a TLS client certificate and its key must be given together");
  }
  grpc::SslCredentialsOptions ssl;
  DEPCACHE_RETURN_IF_ERROR(ReadPem("CA", tls->ca_file, ssl.pem_root_certs));
  DEPCACHE_RETURN_IF_ERROR(
      ReadPem("certificate", tls->cert_file, ssl.pem_cert_chain));
  DEPCACHE_RETURN_IF_ERROR(ReadPem("key", tls->key_file, ssl.pem_private_key));
  return grpc::SslCredentials(ssl);
}

grpc::ChannelArguments Arguments(const ClientOptions& options) {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(kMaxMessageBytes);
  arguments.SetMaxSendMessageSize(kMaxMessageBytes);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  // A new link inherits neither a dead connection nor a back-off.
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  // Pings are rarer than any gRPC server objects to. The timeout also bounds
  // unacknowledged TCP data, which is what drops a dead connection in use.
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 360'000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 10'000);
  if (options.tls && !options.tls->server_name.empty()) {
    arguments.SetSslTargetNameOverride(options.tls->server_name);
  }
  return arguments;
}

}  // namespace

gpr_timespec ToTimespec(Deadline deadline) {
  const Duration left = deadline - Now();
  return gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                      gpr_time_from_nanos(left.count(), GPR_TIMESPAN));
}

absl::Status FromGrpc(const grpc::Status& status) {
  // No call of ours is cancelled while someone waits, so this is a server that
  // is stopping.
  if (status.error_code() == grpc::StatusCode::CANCELLED) {
    return absl::UnavailableError("the server ended the call");
  }
  return {static_cast<absl::StatusCode>(status.error_code()),
          status.error_message()};
}

absl::Status EndOfStream(const grpc::Status& status) {
  return status.ok() ? absl::UnavailableError("the server ended the stream")
                     : FromGrpc(status);
}

bool IsOutage(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status) ||
         absl::IsResourceExhausted(status);
}

void Link::Authorize(grpc::ClientContext& context) const {
  if (!authorization.empty()) {
    context.AddMetadata("authorization", authorization);
  }
}

absl::StatusOr<Dialer> Dialer::Create(const ClientOptions& options) {
  // gRPC aborts on metadata that is not printable.
  if (!std::ranges::all_of(options.token, absl::ascii_isgraph)) {
    return absl::InvalidArgumentError(
        "the token must be printable ASCII, without spaces or line breaks");
  }
  auto credentials = Credentials(options.tls);
  if (!credentials.ok()) return credentials.status();
  Dialer dialer;
  dialer.credentials_ = *std::move(credentials);
  dialer.arguments_ = Arguments(options);
  if (!options.token.empty()) dialer.authorization_ = "Bearer " + options.token;
  return dialer;
}

LinkPtr Dialer::Dial(const std::string& address) const {
  return std::make_shared<Link>(
      Link{grpc::CreateCustomChannel(address, credentials_, arguments_),
           address, authorization_});
}

Exchange::Exchange(const Link& link, const Request& request, Deadline deadline,
                   grpc::CompletionQueue& events)
    : path_(request.path) {
  link.Authorize(context_);
  context_.set_deadline(ToTimespec(deadline));
  rpc_ = grpc::TemplatedGenericStub<Message, Message>(link.channel)
             .PrepareUnaryCall(&context_, path_, request.message, &events);
  rpc_->StartCall();
  rpc_->Finish(&request.response, &status_, this);
}

Exchange* NextEnded(grpc::CompletionQueue& events, Deadline deadline) {
  void* tag = nullptr;
  bool ok = false;
  const bool ended = events.AsyncNext(&tag, &ok, ToTimespec(deadline)) ==
                     grpc::CompletionQueue::GOT_EVENT;
  return ended ? static_cast<Exchange*>(tag) : nullptr;
}

void Drain(grpc::CompletionQueue& events) {
  events.Shutdown();
  void* tag = nullptr;
  bool ok = false;
  while (events.Next(&tag, &ok)) {
  }
}

}  // namespace depcache::internal
