#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "common/units.h"
#include "service/base/log.h"
#include "service/base/process.h"
#include "service/base/unix_socket.h"
#include "service/cluster/cluster.h"
#include "service/config/config.h"
#include "service/grpc/library_logs.h"
#include "service/grpc/server.h"
#include "service/metrics/endpoint.h"
#include "service/metrics/recorder.h"
#include "storage/base/text.h"
#include "storage/cache.h"

namespace depcache::service {
namespace {

using storage::Severity;

constexpr int kExitUsage = 2;

// Must come before any thread starts, so that only sigwait sees the signals.
sigset_t BlockStopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return signals;
}

absl::Status StartMetrics(const storage::Cache& cache, const Config& config,
                          std::unique_ptr<MetricsEndpoint>& metrics) {
  if (!config.metrics_listen) return absl::OkStatus();
  auto started = MetricsEndpoint::Start(*config.metrics_listen, cache,
                                        *config.server.recorder);
  if (!started.ok()) return started.status();
  metrics = *std::move(started);
  Log(Severity::kInfo, absl::StrCat("metrics at http://",
                                    metrics->address().ToString(), "/metrics"));
  return absl::OkStatus();
}

absl::Status StartMemcached(storage::Cache& cache, const Config& config,
                            std::unique_ptr<memcached::Server>& port) {
  if (!config.memcached.enabled()) return absl::OkStatus();
  auto started =
      memcached::Server::Start(cache, config.memcached, config.server.threads);
  if (!started.ok()) return started.status();
  port = *std::move(started);
  if (!config.memcached.listen) {
    Log(Severity::kInfo,
        absl::StrCat("memcached protocol at the socket ",
                     storage::Quote(config.memcached.socket_path)));
    return absl::OkStatus();
  }
  const std::string address = port->address().ToString();
  Log(Severity::kInfo, absl::StrCat("memcached protocol at ", address));
  if (!port->address().IsLoopback()) {
    Log(Severity::kWarning,
        absl::StrCat(address,
                     " is not a loopback address, and the memcached port has "
                     "neither TLS nor authentication"));
  }
  return absl::OkStatus();
}

absl::Status ServeUntil(const sigset_t& signals, storage::Cache& cache,
                        Config config,
                        const cluster::Credentials& credentials) {
  std::optional<cluster::Cluster> member;
  if (config.cluster.enabled()) {
    member.emplace(cache, config.cluster, credentials, config.server)
        .Attach(config.server, config.memcached);
  }
  std::unique_ptr<memcached::Server> memcached_port;
  DEPCACHE_RETURN_IF_ERROR(StartMemcached(cache, config, memcached_port));
  const auto server = Server::Start(cache, config.server);
  if (!server.ok()) return server.status();
  Log(Severity::kInfo,
      absl::StrCat("depcached ", ServerVersion(), " (memory ",
                   common::FormatSize(config.cache.memory_bytes), ", threads ",
                   config.server.threads, ", data in ",
                   storage::Quote(config.cache.data_dir), ") listening on ",
                   (*server)->address().ToString()));
  if (member) member->Join(**server);
  int signal = 0;
  sigwait(&signals, &signal);
  Log(Severity::kInfo,
      signal == SIGINT ? "stopping on SIGINT" : "stopping on SIGTERM");
  memcached_port.reset();
  if (member) member->Leave();
  return absl::OkStatus();
}

absl::Status Run(Config config) {
  const sigset_t signals = BlockStopSignals();
  // A log reader that goes away is no reason to die.
  std::signal(SIGPIPE, SIG_IGN);
  // Nor is a limit on file size: the write fails, like one to a full disk.
  std::signal(SIGXFSZ, SIG_IGN);
  RaiseOpenFileLimit();
  MuteLibraryLogs();
  // A server that cannot serve leaves the data directory untouched.
  absl::StatusOr<Security> security = LoadSecurity(config.security);
  if (!security.ok()) return security.status();
  config.server.security = *std::move(security);
  absl::StatusOr<cluster::Credentials> credentials = cluster::Credentials();
  if (config.cluster.enabled()) {
    credentials =
        cluster::LoadCredentials(config.cluster, config.server.security);
    if (!credentials.ok()) return credentials.status();
    cluster::PrepareCache(config.cache);
  }
  DEPCACHE_RETURN_IF_ERROR(CheckCanListen(config.server.listen));
  if (config.memcached.listen) {
    DEPCACHE_RETURN_IF_ERROR(CheckCanListen(*config.memcached.listen));
  } else if (config.memcached.enabled()) {
    DEPCACHE_RETURN_IF_ERROR(ClearSocketPath(config.memcached.socket_path));
  }
  std::optional<Recorder> recorder;
  if (config.metrics_listen) {
    DEPCACHE_RETURN_IF_ERROR(CheckCanServeMetrics(*config.metrics_listen));
    config.server.recorder = &recorder.emplace(config.server.threads);
    recorder->Watch(config.cache);
  }
  if (const auto warning =
          ExposureWarning(config.server.listen, config.security))
    Log(Severity::kWarning, *warning);
  config.cache.log = Log;
  const auto cache = storage::Cache::Open(config.cache);
  if (!cache.ok()) return cache.status();
  std::unique_ptr<MetricsEndpoint> metrics;
  absl::Status status = StartMetrics(**cache, config, metrics);
  if (status.ok()) status = ServeUntil(signals, **cache, config, *credentials);
  if (metrics != nullptr) metrics->Stop();
  status.Update((*cache)->Close());
  return status;
}

int Main(const std::vector<std::string>& arguments) {
  absl::StatusOr<Config> config = LoadConfig(arguments, std::getenv);
  if (!config.ok()) {
    Log(Severity::kError, storage::FromAbsl(config.status().message()));
    return kExitUsage;
  }
  if (!config->message.empty()) {
    std::fputs(config->message.c_str(), stdout);
    return EXIT_SUCCESS;
  }
  if (const absl::Status status = Run(*std::move(config)); !status.ok()) {
    Log(Severity::kError, storage::FromAbsl(status.message()));
    return EXIT_FAILURE;
  }
  Log(Severity::kInfo, "stopped");
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace depcache::service

int main(int argc, char** argv) {
  return depcache::service::Main({argv + 1, argv + argc});
}
