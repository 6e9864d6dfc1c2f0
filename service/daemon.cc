#include "service/daemon.h"

#include <csignal>
#include <initializer_list>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "common/units.h"
#include "service/base/log.h"
#include "service/base/process.h"
#include "service/base/unix_socket.h"
#include "service/cluster/cluster.h"
#include "service/grpc/library_logs.h"
#include "service/grpc/server.h"
#include "service/metrics/endpoint.h"
#include "service/metrics/families.h"
#include "service/metrics/recorder.h"
#include "storage/base/text.h"
#include "storage/cache.h"
#include "storage/holds/holds.h"

namespace depcache::service {
namespace {

using storage::Severity;

// Must come before any thread starts, so that only sigwait sees the signals.
sigset_t BlockSignals(std::initializer_list<int> numbers) {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : numbers) sigaddset(&signals, number);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return signals;
}

// All that SIGHUP reads again.
struct Secrets {
  Security security;
  cluster::Credentials credentials;
};

absl::StatusOr<Secrets> LoadSecrets(const Config& config) {
  absl::StatusOr<Security> security = LoadSecurity(config.security);
  if (!security.ok()) return security.status();
  absl::StatusOr<cluster::Credentials> credentials =
      config.cluster.enabled()
          ? cluster::LoadCredentials(config.cluster, *security)
          : cluster::Credentials();
  if (!credentials.ok()) return credentials.status();
  return Secrets{*std::move(security), *std::move(credentials)};
}

// Nothing changes unless every file is good.
void Reload(const Config& config, Server& server,
            std::optional<cluster::Cluster>& member) {
  const absl::StatusOr<Secrets> secrets = LoadSecrets(config);
  if (Recorder* const recorder = config.server.recorder) {
    recorder->reload_failed = !secrets.ok();
    if (secrets.ok()) recorder->NoteCertificate(secrets->security);
  }
  if (!secrets.ok()) {
    return Log(Severity::kError, absl::StrCat("SIGHUP changed nothing: ",
                                              secrets.status().message()));
  }
  server.Reload(secrets->security);
  if (member) member->Reload(secrets->credentials);
  Log(Severity::kInfo,
      "reloaded the TLS and token files on SIGHUP; other settings need a "
      "restart");
}

absl::Status CheckPorts(const Config& config) {
  DEPCACHE_RETURN_IF_ERROR(CheckCanListen(config.server.listen));
  if (config.memcached.listen) {
    DEPCACHE_RETURN_IF_ERROR(CheckCanListen(*config.memcached.listen));
  } else if (config.memcached.enabled()) {
    DEPCACHE_RETURN_IF_ERROR(ClearSocketPath(config.memcached.socket_path));
  }
  return config.metrics_listen ? CheckCanServeMetrics(*config.metrics_listen)
                               : absl::OkStatus();
}

absl::Status StartMetrics(const storage::Cache& cache, const Config& config,
                          const Server& server,
                          const memcached::Server* memcached_port,
                          std::unique_ptr<MetricsEndpoint>& metrics) {
  if (!config.metrics_listen) return absl::OkStatus();
  Ports ports{.grpc = server.address()};
  if (memcached_port != nullptr) {
    ports.memcached = memcached_port->address();
    ports.memcached->socket_path = config.memcached.socket_path;
  }
  auto started = MetricsEndpoint::Start(
      *config.metrics_listen,
      [&cache, &recorder = *config.server.recorder, ports] {
        return MetricFamilies(cache.GetStats(), recorder, ports);
      });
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
  std::unique_ptr<MetricsEndpoint> metrics;
  DEPCACHE_RETURN_IF_ERROR(
      StartMetrics(cache, config, **server, memcached_port.get(), metrics));
  Log(Severity::kInfo,
      absl::StrCat("depcached ", ServerVersion(), " (memory ",
                   common::FormatSize(config.cache.memory_bytes), ", threads ",
                   config.server.threads, ", data in ",
                   storage::Quote(config.cache.data_dir), ") listening on ",
                   (*server)->address().ToString()));
  if (member) member->Join(**server);
  int signal = 0;
  while (sigwait(&signals, &signal) == 0 && signal == SIGHUP)
    Reload(config, **server, member);
  Log(Severity::kInfo,
      signal == SIGINT ? "stopping on SIGINT" : "stopping on SIGTERM");
  cache.holds().BeginStop();
  memcached_port.reset();
  if (member) member->Leave();
  return absl::OkStatus();
}

}  // namespace

void DeferReloads() { BlockSignals({SIGHUP}); }

absl::Status RunDaemon(Config config) {
  const sigset_t signals = BlockSignals({SIGTERM, SIGINT, SIGHUP});
  // A log reader that goes away is no reason to die.
  std::signal(SIGPIPE, SIG_IGN);
  // Nor is a limit on file size: the write fails, like one to a full disk.
  std::signal(SIGXFSZ, SIG_IGN);
  RaiseOpenFileLimit();
  CaptureLibraryLogs(config.log.libraries);
  // A server that cannot serve leaves the data directory untouched.
  const absl::StatusOr<Secrets> secrets = LoadSecrets(config);
  if (!secrets.ok()) return secrets.status();
  DEPCACHE_RETURN_IF_ERROR(CheckPorts(config));
  config.server.security = secrets->security;
  if (config.cluster.enabled()) cluster::PrepareCache(config.cache);
  std::optional<Recorder> recorder;
  if (config.metrics_listen) {
    config.server.recorder = &recorder.emplace(config.server.threads);
    recorder->Watch(config.cache);
    recorder->NoteCertificate(secrets->security);
  }
  for (const auto& [severity, line] : config.remarks) Log(severity, line);
  config.cache.log = Log;
  const auto cache = storage::Cache::Open(config.cache);
  if (!cache.ok()) return cache.status();
  absl::Status status =
      ServeUntil(signals, **cache, config, secrets->credentials);
  status.Update((*cache)->Close());
  return status;
}

}  // namespace depcache::service
