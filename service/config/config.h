#ifndef DEPCACHE_SERVICE_CONFIG_CONFIG_H_
#define DEPCACHE_SERVICE_CONFIG_CONFIG_H_

#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "service/base/log.h"
#include "service/base/resources.h"
#include "service/cluster/options.h"
#include "service/grpc/server.h"
#include "service/memcached/server.h"
#include "storage/options.h"

namespace depcache::service {

struct Config {
  ServerOptions server;
  // Not read yet: `server.security` is empty.
  SecurityFiles security;
  std::optional<Address> metrics_listen;
  memcached::ServerOptions memcached;
  cluster::Options cluster;
  storage::Options cache;
  size_t transport_bytes = 0;
  LogOptions log;
  // What to tell the operator about these settings at the start.
  std::vector<std::pair<storage::Severity, std::string>> remarks;
  // If not empty, print this and exit: the answer to --help or --version.
  std::string message;
};

// Like getenv.
using Environment = std::function<const char*(const char*)>;

// Takes each setting from its flag, else its DEPCACHE_* variable, else the
// TOML file, else its default, which `resources` may lower. An error is one
// line that says where the bad value came from. `arguments` excludes the
// program's name.
absl::StatusOr<Config> LoadConfig(absl::Span<const std::string> arguments,
                                  const Environment& environment,
                                  const Resources& resources);

// A line for each DEPCACHE_* variable that nothing is known to read. It shows
// no value, since that may be a secret. `variables` is like `environ`.
std::vector<std::string> UnknownVariableWarnings(const char* const* variables);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_CONFIG_CONFIG_H_
