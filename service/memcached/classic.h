#ifndef DEPCACHE_SERVICE_MEMCACHED_CLASSIC_H_
#define DEPCACHE_SERVICE_MEMCACHED_CLASSIC_H_

// memcached's classic text commands, and our extensions.

#include <cstddef>
#include <string>
#include <string_view>

#include "service/memcached/command.h"

namespace depcache::service::memcached {

// `line` is what follows the name.
Command ParseClassic(std::string_view name, std::string_view line);

// The longest that a line which begins with `start` may be.
size_t MaxLineBytes(std::string_view start);

// Meta commands report errors in the same way.
void AppendClassicReply(Verb verb, const Result& result, std::string& out);
// The reverse, for a line that another member made, without its ending.
Outcome OutcomeOfClassicReply(std::string_view line);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_CLASSIC_H_
