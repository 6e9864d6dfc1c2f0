#include "clients/cpp/src/connection.h"

#include <algorithm>
#include <random>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "clients/cpp/src/text.h"
#include "common/status_macros.h"
#include "common/text_file.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/security/credentials.h"

namespace depcache::internal {
namespace {

constexpr int kMaxMessageBytes = 64 << 20;
constexpr Duration kReconnectWait = std::chrono::milliseconds(10);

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
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
  // A new client does not inherit another's back-off.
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

absl::StatusOr<std::vector<std::string>> SplitAddresses(
    const std::string& list) {
  // In these two kinds of gRPC target, commas are part of the syntax.
  if (list.starts_with("ipv4:") || list.starts_with("ipv6:")) {
    return std::vector{list};
  }
  std::vector<std::string> addresses = absl::StrSplit(list, ',');
  for (std::string& address : addresses) {
    absl::StripAsciiWhitespace(&address);
    if (address.empty()) {
      return absl::InvalidArgumentError(
          absl::StrCat("an address in ", Quote(list), " is empty"));
    }
  }
  return addresses;
}

// If the last attempt to connect failed, gives the next a moment. gRPC makes
// progress on it only while some thread waits.
void AwaitReconnect(grpc::Channel& channel, Deadline deadline) {
  if (channel.GetState(false) != GRPC_CHANNEL_TRANSIENT_FAILURE) return;
  channel.WaitForConnected(
      ToTimespec(std::min(deadline, DeadlineAfter(kReconnectWait))));
}

bool Connects(grpc::Channel& channel, Deadline deadline) {
  AwaitReconnect(channel, deadline);
  while (true) {
    const grpc_connectivity_state state = channel.GetState(true);
    if (state == GRPC_CHANNEL_READY) return true;
    if (state == GRPC_CHANNEL_TRANSIENT_FAILURE ||
        !channel.WaitForStateChange(state, ToTimespec(deadline))) {
      return false;
    }
  }
}

}  // namespace

Deadline DeadlineAfter(Duration timeout) {
  constexpr Duration kLongest = std::chrono::hours(24 * 365);
  return Deadline::clock::now() + std::clamp(timeout, Duration(0), kLongest);
}

gpr_timespec ToTimespec(Deadline deadline) {
  const Duration left = deadline - Deadline::clock::now();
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

absl::StatusOr<Connection> Connection::Create(const ClientOptions& options) {
  if (options.address.empty()) {
    return absl::InvalidArgumentError("the server's address is empty");
  }
  const auto addresses = SplitAddresses(options.address);
  if (!addresses.ok()) return addresses.status();
  // gRPC aborts on metadata that is not printable.
  if (!std::ranges::all_of(options.token, absl::ascii_isgraph)) {
    return absl::InvalidArgumentError(
        "the token must be printable ASCII, without spaces or line breaks");
  }
  const auto credentials = Credentials(options.tls);
  if (!credentials.ok()) return credentials.status();
  Connection connection;
  for (const std::string& address : *addresses) {
    Endpoint& endpoint = connection.endpoints_.emplace_back();
    endpoint.channel =
        grpc::CreateCustomChannel(address, *credentials, Arguments(options));
    endpoint.stub = v1::CacheService::NewStub(endpoint.channel);
  }
  connection.turn_ = std::make_unique<std::atomic<Turn>>(
      std::random_device{}() % addresses->size());
  if (!options.token.empty()) {
    connection.authorization_ = "Bearer " + options.token;
  }
  return connection;
}

void Connection::Authorize(grpc::ClientContext& context) const {
  if (!authorization_.empty()) {
    context.AddMetadata("authorization", authorization_);
  }
}

void Connection::Leave(Turn turn) const {
  if (addresses() > 1) turn_->compare_exchange_strong(turn, turn + 1);
}

Connection::Turn Connection::Choose(Deadline deadline,
                                    Duration patience) const {
  for (int others = addresses() - 1; others > 0; --others) {
    const Turn tried = turn();
    // Half of the time that is left is kept for the others.
    const Duration half = (deadline - Deadline::clock::now()) / 2;
    if (Connects(*channel(tried), DeadlineAfter(std::min(patience, half)))) {
      return tried;
    }
    Leave(tried);
  }
  const Turn last = turn();
  AwaitReconnect(*channel(last), deadline);
  return last;
}

}  // namespace depcache::internal
