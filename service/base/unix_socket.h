#ifndef DEPCACHE_SERVICE_BASE_UNIX_SOCKET_H_
#define DEPCACHE_SERVICE_BASE_UNIX_SOCKET_H_

#include <string>

#include "absl/status/status.h"

namespace depcache::service {

// Checks that a Unix socket can be made at `path`, and removes one that a dead
// server left there. It never removes a socket in use, or any other file.
absl::Status ClearSocketPath(const std::string& path);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_BASE_UNIX_SOCKET_H_
