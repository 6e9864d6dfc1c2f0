#include "service/grpc/server.h"

#include <chrono>
#include <deque>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "common/status_macros.h"
#include "grpcpp/ext/proto_server_reflection_plugin.h"
#include "grpcpp/resource_quota.h"
#include "grpcpp/server.h"
#include "grpcpp/server_builder.h"
#include "service/api/executor.h"
#include "service/grpc/health.h"
#include "service/grpc/listener.h"
#include "service/grpc/raw_service.h"
#include "service/grpc/worker.h"
#include "service/metrics/recorder.h"
#include "service/metrics/timed_executor.h"

namespace depcache::service {
namespace {

// A Pipeline stays open until its client is done, so the wait has to be short.
constexpr std::chrono::milliseconds kDrainTime{500};

// A client queues its further calls.
constexpr int kMaxCallsPerConnection = 1024;
// With ServerOptions::max_calls. HTTP/2 recommends no less.
constexpr int kFewCallsPerConnection = 100;
// gRPC gives each reflection stream a thread, and asks for no token.
constexpr int kMaxReflectionThreads = 16;
// By default a dead peer would keep its buffers for two hours.
constexpr int kPingAfterMs = 30'000;
constexpr int kPingTimeoutMs = 20'000;

void BoundResources(const ServerOptions& options,
                    grpc::ServerBuilder& builder) {
  // Only gRPC sees a request before it is whole. Past the quota it closes idle
  // connections, then cancels calls. The quota does not count responses.
  builder.SetResourceQuota(grpc::ResourceQuota()
                               .Resize(2 * options.buffers->limit())
                               .SetMaxThreads(kMaxReflectionThreads));
  builder.AddChannelArgument(
      GRPC_ARG_MAX_CONCURRENT_STREAMS,
      options.max_calls ? kFewCallsPerConnection : kMaxCallsPerConnection);
  builder.SetMaxReceiveMessageSize(static_cast<int>(options.max_request_bytes));
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, kPingAfterMs);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, kPingTimeoutMs);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  // gRPC inflates a whole message, up to a thousandfold, before it checks the
  // size or anyone sees the token.
  builder.AddChannelArgument(GRPC_ARG_ENABLE_PER_MESSAGE_DECOMPRESSION, 0);
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_DEFLATE, false);
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_GZIP, false);
}

void ConfigureTransport(grpc::ServerBuilder& builder) {
  // Otherwise a second server would silently share the port.
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  // By default gRPC hangs up on a client that pings an idle connection.
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
  // Nothing reads its counters.
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
}

}  // namespace

struct Server::Parts {
  Parts(storage::Cache& cache, const ServerOptions& options)
      : local(cache),
        executor(options.executor != nullptr ? *options.executor : local),
        health(options.serving) {}

  Executor& ExecutorFor(int thread, Recorder* recorder) {
    if (recorder == nullptr) return executor;
    return timed.emplace_back(executor,
                              absl::MakeSpan(recorder->requests[thread]));
  }

  LocalExecutor local;
  Executor& executor;
  std::deque<TimedExecutor> timed;
  std::shared_ptr<Listener> listener;
  std::shared_ptr<BufferPool> buffers;
  RawService service;
  HealthService health;
  Address address;
  std::unique_ptr<grpc::Server> server;
  // Destroyed first: their calls refer to everything above.
  std::vector<std::unique_ptr<Worker>> workers;
};

absl::StatusOr<std::unique_ptr<Server>> Server::Start(
    storage::Cache& cache, const ServerOptions& options) {
  DEPCACHE_RETURN_IF_ERROR(CheckCanListen(options.listen));
  // Debian's abseil is built to look for deadlocks at each of gRPC's locks.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  grpc::reflection::InitProtoReflectionServerBuilderPlugin();
  auto parts = std::make_unique<Parts>(cache, options);
  parts->address = options.listen;
  parts->buffers = options.buffers;
  parts->listener = std::make_shared<Listener>(
      options.listen, options.socket_mode, options.security.tls);

  grpc::ServerBuilder builder;
  ConfigureTransport(builder);
  BoundResources(options, builder);
  builder.AddListeningPort(options.listen.ToString(), parts->listener,
                           &parts->address.port);
  builder.RegisterService(&parts->service);
  builder.RegisterService(&parts->health);
  if (options.extra_service != nullptr)
    builder.RegisterService(options.extra_service);
  for (int i = 0; i < options.threads; ++i) {
    parts->workers.push_back(std::make_unique<Worker>(
        builder.AddCompletionQueue(), parts->service,
        parts->ExecutorFor(i, options.recorder), options.security.authenticator,
        *parts->buffers));
  }
  parts->server = builder.BuildAndStart();
  if (parts->server == nullptr) {
    return absl::UnavailableError(
        absl::StrCat("cannot listen on ", options.listen.ToString(),
                     "; add --log-level debug to see why"));
  }
  // gRPC calls a Unix socket port 1.
  if (!options.listen.socket_path.empty()) parts->address.port = 0;
  parts->health.Attach(*parts->workers.front());
  for (const auto& worker : parts->workers) options.attach(*worker);
  for (const auto& worker : parts->workers) {
    if (options.max_calls)
      worker->LimitCalls(*options.max_calls / options.threads + 1);
    worker->Start();
  }
  return std::unique_ptr<Server>(new Server(std::move(parts)));
}

Server::Server(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}

Server::~Server() {
  parts_->health.SetServing(false);
  parts_->server->Shutdown(std::chrono::system_clock::now() + kDrainTime);
}

void Server::Reload(const Security& security) {
  if (security.tls) parts_->listener->Replace(*security.tls);
  if (!security.authenticator) return;
  for (const auto& worker : parts_->workers)
    worker->ReplaceTokens(*security.authenticator);
}

void Server::SetServing(bool serving) { parts_->health.SetServing(serving); }

const Address& Server::address() const { return parts_->address; }

}  // namespace depcache::service
