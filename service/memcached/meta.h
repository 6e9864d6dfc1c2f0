#ifndef DEPCACHE_SERVICE_MEMCACHED_META_H_
#define DEPCACHE_SERVICE_MEMCACHED_META_H_

// memcached's meta commands: mg, ms, md, ma, me and mn.

#include <string>
#include <string_view>

#include "service/memcached/command.h"

namespace depcache::service::memcached {

// `letter` is the second of the name, and `line` is what follows it.
Command ParseMeta(char letter, std::string_view line);

// Requires: `result` is not an error.
void AppendMetaReply(const Command& command, const Result& result,
                     std::string& out);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_META_H_
