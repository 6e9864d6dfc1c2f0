#include "service/config/settings.h"

#include <algorithm>
#include <charconv>
#include <cstdint>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "common/units.h"
#include "storage/limits.h"

namespace depcache::service {
namespace {

constexpr int kMaxThreads = 1024;

template <typename... Parts>
absl::Status Expected(const Parts&... parts) {
  return absl::InvalidArgumentError(absl::StrCat("expected ", parts...));
}

absl::Status ReadSize(const std::string& text, size_t least, size_t most,
                      size_t& size) {
  const std::optional<uint64_t> bytes = common::ParseSize(text);
  if (!bytes) return Expected("a size such as 512m, 2GB or 1.5GiB");
  if (*bytes < least) {
    return Expected("at least ", common::FormatSize(least),
                    " (a number without a unit is bytes)");
  }
  if (*bytes > most) return Expected("at most ", common::FormatSize(most));
  size = *bytes;
  return absl::OkStatus();
}

absl::Status ReadOptionalAddress(const std::string& text, const char* example,
                                 std::optional<Address>& address) {
  address = Address::Parse(text);
  if (address || absl::EqualsIgnoreCase(text, "off")) return absl::OkStatus();
  return Expected("off or HOST:PORT, such as ", example);
}

absl::Status ApplyMetricsListen(const std::string& text, Config& config) {
  return ReadOptionalAddress(text, "127.0.0.1:9464", config.metrics_listen);
}

absl::Status ApplyMemcachedListen(const std::string& text, Config& config) {
  memcached::ServerOptions& port = config.memcached;
  port.socket_path.clear();
  if (ReadOptionalAddress(text, "", port.listen).ok()) return absl::OkStatus();
  port.socket_path = Address::ParseSocket(text).value_or(Address()).socket_path;
  if (port.enabled()) return absl::OkStatus();
  return Expected("off, unix:PATH or HOST:PORT, such as 127.0.0.1:11211");
}

template <auto kPart>
absl::Status ApplySocketMode(const std::string& text, Config& config) {
  mode_t& mode = (config.*kPart).socket_mode;
  const char* const end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, mode, 8);
  if (parsed.ec == std::errc() && parsed.ptr == end && mode <= 0777)
    return absl::OkStatus();
  return Expected("permissions in octal, such as 770");
}

absl::Status ApplyMemcachedConnections(const std::string& text,
                                       Config& config) {
  int& connections = config.memcached.max_connections;
  if (absl::SimpleAtoi(text, &connections) && connections > 0)
    return absl::OkStatus();
  return Expected("a whole number of at least 1");
}

absl::Status ApplyListen(const std::string& text, Config& config) {
  std::optional<Address> address = Address::ParseSocket(text);
  if (!address) address = Address::Parse(text);
  if (!address)
    return Expected(
        "unix:PATH or HOST:PORT, such as 127.0.0.1:50051, 0.0.0.0:50051 or "
        "[::1]:50051");
  config.server.listen = *address;
  return absl::OkStatus();
}

absl::Status ApplyDataDir(const std::string& text, Config& config) {
  if (text.empty() || absl::StrContains(text, '\0'))
    return Expected("the path of a directory");
  config.cache.data_dir = text;
  return absl::OkStatus();
}

absl::Status ApplyMemory(const std::string& text, Config& config) {
  return ReadSize(text, storage::kMinMemoryBytes, storage::kMaxMemoryBytes,
                  config.cache.memory_bytes);
}

absl::Status ApplyMaxValueSize(const std::string& text, Config& config) {
  return ReadSize(text, 1, storage::kValueBytesCeiling,
                  config.cache.max_value_bytes);
}

absl::Status ApplyTransportMemory(const std::string& text, Config& config) {
  return ReadSize(text, size_t{1} << 20, storage::kMaxMemoryBytes,
                  config.transport_bytes);
}

absl::Status ApplyLogLevel(const std::string& text, Config& config) {
  using storage::Severity;
  const std::string level = absl::AsciiStrToLower(text);
  if (level == "error") {
    config.log.least = Severity::kError;
  } else if (level == "warning" || level == "warn") {
    config.log.least = Severity::kWarning;
  } else if (level == "info" || level == "debug") {
    config.log.least = Severity::kInfo;
    config.log.libraries = level == "debug";
  } else {
    return Expected("debug, info, warning or error");
  }
  return absl::OkStatus();
}

absl::Status ApplyLogFormat(const std::string& text, Config& config) {
  config.log.json = absl::EqualsIgnoreCase(text, "json");
  if (config.log.json || absl::EqualsIgnoreCase(text, "text"))
    return absl::OkStatus();
  return Expected("text or json");
}

absl::Status ApplyCycles(const std::string& text, Config& config) {
  const bool allow = absl::EqualsIgnoreCase(text, "allow");
  if (!allow && !absl::EqualsIgnoreCase(text, "reject"))
    return Expected("reject or allow");
  config.cache.cycles =
      allow ? storage::CyclePolicy::kAllow : storage::CyclePolicy::kReject;
  return absl::OkStatus();
}

absl::Status ReadSwitch(const std::string& text, bool& on) {
  const bool named_on = absl::EqualsIgnoreCase(text, "on");
  if (named_on || absl::EqualsIgnoreCase(text, "off")) {
    on = named_on;
  } else if (!absl::SimpleAtob(text, &on)) {
    return Expected("on or off");
  }
  return absl::OkStatus();
}

absl::Status ApplyWarmRestart(const std::string& text, Config& config) {
  return ReadSwitch(text, config.cache.warm_restart);
}

absl::Status ApplyNearTimeout(const std::string& text, Config& config) {
  const auto length =
      common::ParseDuration(absl::EqualsIgnoreCase(text, "off") ? "0s" : text);
  if (!length || *length > std::chrono::minutes(1) ||
      (length->count() != 0 && *length < std::chrono::milliseconds(50))) {
    return Expected("off, or a duration from 50ms to 1m");
  }
  config.cache.near_timeout = *length;
  return absl::OkStatus();
}

absl::Status ApplyMemcachedUnauthenticated(const std::string& text,
                                           Config& config) {
  return ReadSwitch(text, config.memcached.unauthenticated);
}

absl::Status ApplyMemcachedWildcards(const std::string& text, Config& config) {
  return ReadSwitch(text, config.memcached.wildcards);
}

absl::Status ApplyThreads(const std::string& text, Config& config) {
  int& threads = config.server.threads;
  if (absl::EqualsIgnoreCase(text, "auto")) {
    threads = kAutomatic;
  } else if (!absl::SimpleAtoi(text, &threads) || threads < 1 ||
             threads > kMaxThreads) {
    return Expected("auto or a whole number from 1 to ", kMaxThreads);
  }
  return absl::OkStatus();
}

// An empty path is an error, so that an unset shell variable in a command line
// cannot turn a protection off.
template <auto kPart, auto kPath>
absl::Status ApplyFile(const std::string& text, Config& config) {
  if (text.empty() || absl::StrContains(text, '\0'))
    return Expected("the path of a file");
  (config.*kPart).*kPath = text;
  return absl::OkStatus();
}

absl::Status ApplyEtcd(const std::string& text, Config& config) {
  if (absl::EqualsIgnoreCase(text, "off")) return absl::OkStatus();
  for (const absl::string_view part : absl::StrSplit(text, ',')) {
    const std::optional<Address> address =
        Address::Parse(std::string(absl::StripAsciiWhitespace(part)));
    if (!address)
      return Expected(
          "off or HOST:PORT[,HOST:PORT...], such as 127.0.0.1:2379, with no "
          "http://");
    config.cluster.etcd.push_back(*address);
  }
  return absl::OkStatus();
}

absl::Status ApplyAdvertise(const std::string& text, Config& config) {
  config.cluster.advertise = Address::Parse(text);
  if (config.cluster.advertise && config.cluster.advertise->port != 0)
    return absl::OkStatus();
  return Expected("HOST:PORT, such as cache-1:50051");
}

absl::Status ApplyClusterName(const std::string& text, Config& config) {
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '-' || c == '_' || c == '.';
  };
  if (text.empty() || text.size() > 64 || !std::ranges::all_of(text, allowed)) {
    return Expected("1 to 64 letters, digits, periods, hyphens or underscores");
  }
  config.cluster.name = text;
  return absl::OkStatus();
}

absl::Status ApplyClusterLease(const std::string& text, Config& config) {
  using std::chrono::seconds;
  const auto length = common::ParseDuration(text);
  if (!length || *length < seconds(2) || *length > seconds(600) ||
      *length % seconds(1) != seconds(0)) {
    return Expected("whole seconds, from 2s to 10m");
  }
  config.cluster.lease = std::chrono::duration_cast<seconds>(*length);
  return absl::OkStatus();
}

absl::Status ApplyEtcdCompact(const std::string& text, Config& config) {
  using cluster::Compaction;
  if (bool on = false; ReadSwitch(text, on).ok()) {
    config.cluster.compaction = on ? Compaction::kOn : Compaction::kOff;
  } else if (absl::EqualsIgnoreCase(text, "auto")) {
    config.cluster.compaction = Compaction::kAuto;
  } else {
    return Expected("on, off or auto");
  }
  return absl::OkStatus();
}

absl::Status ApplyEtcdUser(const std::string& text, Config& config) {
  config.cluster.etcd_user = text;
  return text.empty() ? Expected("a name") : absl::OkStatus();
}

constexpr Setting kSettings[] = {
    {"listen", "HOST:PORT", "127.0.0.1:50051",
     "Where to serve gRPC; or unix:PATH. Port 0 picks a free one", ApplyListen},
    {"socket-mode", "OCTAL", "700", "The permissions of that Unix socket",
     ApplySocketMode<&Config::server>},
    {"data-dir", "DIR", "./depcache-data",
     "Where versions and saved items are kept; created if missing",
     ApplyDataDir},
    {"memory", "SIZE", "256MiB", "For items, tags, edges and indexes together",
     ApplyMemory},
    {"transport-memory", "SIZE", "512MiB",
     "For requests and responses in flight, on top of --memory",
     ApplyTransportMemory},
    {"max-value-size", "SIZE", "16MiB", "The largest value that Set accepts",
     ApplyMaxValueSize},
    {"cycles", "reject|allow", "reject",
     "Whether a dependency may close a cycle", ApplyCycles},
    {"warm-restart", kSwitch, "on",
     "Whether a clean stop saves the items for the next start",
     ApplyWarmRestart},
    {"near-timeout", "DURATION", "off",
     "Lets clients keep copies; a frozen one delays writes this long",
     ApplyNearTimeout},
    {"threads", "N", "auto",
     "Threads that serve calls; auto is one per usable core", ApplyThreads},
    {"tls-cert", "FILE", "", "Serve TLS with this PEM certificate chain",
     ApplyFile<&Config::security, &SecurityFiles::tls_cert>},
    {"tls-key", "FILE", "", "The certificate's private key, in unencrypted PEM",
     ApplyFile<&Config::security, &SecurityFiles::tls_key>},
    {"tls-client-ca", "FILE", "",
     "Require client certificates signed by these authorities",
     ApplyFile<&Config::security, &SecurityFiles::tls_client_ca>},
    {"token-file", "FILE", "",
     "Require a token; lines are read-write TOKEN or read-only TOKEN",
     ApplyFile<&Config::security, &SecurityFiles::token_file>},
    {"log-level", "LEVEL", "info",
     "The least that is logged: debug, info, warning or error", ApplyLogLevel},
    {"log-format", "text|json", "text", "How a line of the log is written",
     ApplyLogFormat},
    {"metrics-listen", "HOST:PORT", "off",
     "Where to serve Prometheus metrics over HTTP", ApplyMetricsListen},
    {"memcached-listen", "HOST:PORT", "off",
     "Where to serve memcached's protocols; or unix:PATH",
     ApplyMemcachedListen},
    {"memcached-socket-mode", "OCTAL", "700",
     "The permissions of that Unix socket",
     ApplySocketMode<&Config::memcached>},
    {"memcached-wildcards", kSwitch, "on",
     "Whether a classic get of a key such as a.* lists the keys that match",
     ApplyMemcachedWildcards},
    {"memcached-max-connections", "N", "1024",
     "How many clients the memcached port takes at once",
     ApplyMemcachedConnections},
    {"memcached-allow-unauthenticated", kSwitch, "off",
     "Open the memcached port although tokens or mutual TLS guard gRPC",
     ApplyMemcachedUnauthenticated},
    {"etcd", "HOST:PORT,...", "off",
     "Join a cluster that these etcd members coordinate", ApplyEtcd},
    {"cluster-name", "NAME", "default", "Which cluster to join",
     ApplyClusterName},
    {"advertise", "HOST:PORT", "",
     "Where other members reach this one, if not at --listen", ApplyAdvertise},
    {"cluster-lease", "DURATION", "3s",
     "How long a member may be silent before it loses its place",
     ApplyClusterLease},
    {"peer-tls-ca", "FILE", "",
     "Signed the other members' certificates, if not --tls-client-ca",
     ApplyFile<&Config::cluster, &cluster::Options::peer_tls_ca>},
    {"etcd-compact", "on|off|auto", "auto",
     "Compact etcd's history; auto does if etcd holds nothing else",
     ApplyEtcdCompact},
    {"etcd-tls-ca", "FILE", "",
     "Use TLS toward etcd, and trust these authorities",
     ApplyFile<&Config::cluster, &cluster::Options::etcd_tls_ca>},
    {"etcd-tls-cert", "FILE", "", "The certificate to show etcd",
     ApplyFile<&Config::cluster, &cluster::Options::etcd_tls_cert>},
    {"etcd-tls-key", "FILE", "", "That certificate's private key",
     ApplyFile<&Config::cluster, &cluster::Options::etcd_tls_key>},
    {"etcd-user", "NAME", "", "Log in to etcd as this user", ApplyEtcdUser},
    {"etcd-password-file", "FILE", "", "Holds that user's password",
     ApplyFile<&Config::cluster, &cluster::Options::etcd_password_file>},
    {kConfigSetting, "FILE", "", "A TOML file of settings", nullptr},
};

}  // namespace

absl::Span<const Setting> Settings() { return kSettings; }

}  // namespace depcache::service
