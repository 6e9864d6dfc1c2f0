#ifndef DEPCACHE_SERVICE_CONFIG_CONFIG_H_
#define DEPCACHE_SERVICE_CONFIG_CONFIG_H_

#include <functional>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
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
  // If not empty, print this and exit: the answer to --help or --version.
  std::string message;
};

// Like getenv.
using Environment = std::function<const char*(const char*)>;

// Takes each setting from its flag, else its DEPCACHE_* variable, else the
// TOML file, else its default. An error is one line that says where the bad
// value came from. `arguments` excludes the program's name.
absl::StatusOr<Config> LoadConfig(absl::Span<const std::string> arguments,
                                  const Environment& environment);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_CONFIG_CONFIG_H_
