#ifndef DEPCACHE_SERVICE_MEMCACHED_REPORTS_H_
#define DEPCACHE_SERVICE_MEMCACHED_REPORTS_H_

// What the port tells about this server, and never about a whole cluster.

#include <string>
#include <string_view>

#include "service/memcached/command.h"
#include "service/memcached/port.h"

namespace depcache::service::memcached {

// Clients choose features by this number, and some refuse any suffix.
inline constexpr std::string_view kProtocolVersion = "1.6.38";

// Runs a `stats` command.
void AppendStats(Port& port, const Command& command, std::string& out);

// Appends a few lines of `lru_crawler metadump`. Returns where to go on.
storage::ScanCursor AppendKeys(Port& port, storage::ScanCursor from,
                               std::string& out);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_REPORTS_H_
