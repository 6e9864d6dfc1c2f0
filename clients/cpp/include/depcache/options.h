#ifndef DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_OPTIONS_H_
#define DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_OPTIONS_H_

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace depcache {

using Duration = std::chrono::nanoseconds;

// Bounds one call, retries included. Absent: ClientOptions::timeout.
using Timeout = std::optional<Duration>;

// What GetOrCompute waits with. Tests can supply their own. Thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;
  virtual std::chrono::steady_clock::time_point Now() = 0;
  virtual void Sleep(Duration duration) = 0;
};

// The files are PEM.
struct TlsOptions {
  // Empty: the system's authorities.
  std::string ca_file{};
  // For mutual TLS. Both or neither.
  std::string cert_file{};
  std::string key_file{};
  // The name to expect in the certificate, if not the address's host.
  std::string server_name{};
};

struct ClientOptions {
  // "host:port", "unix:PATH", or any gRPC target. For a cluster, several
  // members with commas between them.
  std::string address = "127.0.0.1:50051";
  Duration timeout = std::chrono::seconds(2);
  // Absent: plain text.
  std::optional<TlsOptions> tls{};
  // A bearer token, sent with or without TLS.
  std::string token{};
  // Whether concurrent blocking calls share Pipeline messages.
  bool batching = true;
  // Null: the real one.
  std::shared_ptr<Clock> clock{};
  // Null: a line on stderr. May be called from any thread.
  std::function<void(std::string_view)> on_warning{};
  // The most memory for copies of items, which answer reads without a call and
  // are never stale. The server needs --near-timeout. 0: keep none.
  int64_t near_bytes = 0;
};

struct GetOptions {
  // Accept an item that a soft invalidation hit no longer ago than this.
  Duration max_staleness{};
  // On a miss or a stale hit, ask to be the one that recomputes, for this long.
  Duration lease{};
  Timeout timeout{};
  // Dates the fill token this much earlier, for a loader that reads from an
  // older transaction or a replica that lags.
  Duration source_age{};
};

struct BatchGetOptions {
  Duration max_staleness{};
  Timeout timeout{};
  // As in GetOptions.
  Duration source_age{};
};

struct Dependency {
  std::string key{};
  // The version that was read; 0 means the current one.
  int64_t version = 0;
};

enum class SetMode { kAlways, kAdd, kReplace };

struct SetOptions {
  // Zero: no expiry.
  Duration ttl{};
  std::vector<std::string> tags{};
  std::vector<Dependency> depends_on{};
  SetMode mode = SetMode::kAlways;
  // Compare-and-set; 0 means no check.
  int64_t if_version = 0;
  // From the miss that this Set fills.
  std::string fill_token{};
  uint32_t flags = 0;
  Timeout timeout{};
};

struct InvalidateOptions {
  // Makes it soft: readers who accept stale values get them for this long.
  Duration grace{};
  Timeout timeout{};
};

struct ComputeOptions {
  // Zero: no expiry.
  Duration ttl{};
  std::vector<std::string> tags{};
  // While another caller recomputes, take a value this stale rather than wait.
  Duration max_staleness{};
  // Extended while the loader runs, so this is how long a dead process holds
  // others up. Zero: take none, and never wait.
  Duration lease = std::chrono::seconds(3);
  // How long to wait for another caller's fill before computing too.
  Duration max_wait = std::chrono::seconds(10);
  // Of each call to the server. The loader has none.
  Timeout timeout{};
  // As in GetOptions.
  Duration source_age{};
  // Whether stored bytes can be used. If not, as when another release wrote
  // them, they are loaded again and replaced. Null: all can.
  std::function<bool(std::string_view)> decodes{};
};

// Each is as in ComputeOptions, and applies to every key.
struct ComputeManyOptions {
  Duration ttl{};
  std::vector<std::string> tags{};
  Timeout timeout{};
  Duration source_age{};
  std::function<bool(std::string_view)> decodes{};
};

struct QueryOptions {
  // 0 means 1,000.
  int32_t page_size = 0;
  std::string page_token{};
  Timeout timeout{};
};

struct InspectOptions {
  // How many edges away to look.
  int32_t depth = 1;
  // In each direction; 0 means 1,000.
  int32_t max_edges = 0;
  Timeout timeout{};
};

struct ListKeysOptions {
  std::string prefix{};
  // If not empty, only keys that have this tag themselves.
  std::string tag{};
  // Also report each key's size and time left.
  bool details = false;
  // 0 means 1,000.
  int32_t page_size = 0;
  std::string page_token{};
  Timeout timeout{};
};

struct WatchOptions {
  // Only names that start with it, namespaces that enclose it, and Flush.
  std::string prefix{};
  // For the watch to begin.
  Timeout timeout{};
};

struct TopOptions {
  // The length of each list; 0 means 10.
  int32_t limit = 0;
  Timeout timeout{};
};

}  // namespace depcache

#endif  // DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_OPTIONS_H_
