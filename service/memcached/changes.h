#ifndef DEPCACHE_SERVICE_MEMCACHED_CHANGES_H_
#define DEPCACHE_SERVICE_MEMCACHED_CHANGES_H_

// The commands that change the cache. Each translates, calls the cache and
// translates back; the rules are in `storage`.

#include <functional>
#include <string>
#include <string_view>

#include "service/memcached/command.h"
#include "service/memcached/port.h"

namespace depcache::service::memcached {

inline constexpr std::string_view kTooLarge =
    "SERVER_ERROR object too large for cache";
inline constexpr std::string_view kNoMemory =
    "SERVER_ERROR out of memory storing object";

// Runs a command that has a key, and returns its reply line.
std::string RunChange(Port& port, const Command& command,
                      std::string_view data);

// Of flush_all, invalidate_tag or invalidate_namespace.
inline storage::Scope ScopeOf(Verb verb) {
  if (verb == Verb::kFlushAll) return storage::Scope::kEverything;
  return verb == Verb::kInvalidateTag ? storage::Scope::kTag
                                      : storage::Scope::kNamespace;
}

// Runs one of those three, at once. `done` gets the
// reply, with its line ending, once: before this returns or later on any
// thread.
void RunInvalidation(Port& port, const Command& command,
                     std::function<void(std::string)> done);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_CHANGES_H_
