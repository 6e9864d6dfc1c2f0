#ifndef DEPCACHE_SERVICE_DAEMON_H_
#define DEPCACHE_SERVICE_DAEMON_H_

#include "absl/status/status.h"
#include "service/config/config.h"

namespace depcache::service {

// Keeps a SIGHUP waiting until the server can act on it. Requires: no other
// thread has started.
void DeferReloads();

// Starts the cache and its ports, reloads on SIGHUP, and stops them on SIGTERM
// or SIGINT. Requires: no other thread has started.
absl::Status RunDaemon(Config config);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_DAEMON_H_
