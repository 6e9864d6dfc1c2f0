#ifndef DEPCACHE_SERVICE_MEMCACHED_CHANGES_H_
#define DEPCACHE_SERVICE_MEMCACHED_CHANGES_H_

// The commands whose replies come later: forwarded ones, and invalidations.

#include <functional>
#include <string>
#include <string_view>

#include "service/memcached/command.h"
#include "service/memcached/port.h"
#include "storage/holds/recalls.h"

namespace depcache::service::memcached {

// Runs a forwarded command that has a key. The answer for a classic one is its
// reply line without the ending, whatever `noreply` says, as in the first
// release. For any other it is the client's reply and then one byte, the
// Outcome. `recalls` is as for Execute.
std::string RunChange(Port& port, const Command& command, std::string_view data,
                      storage::Recalls& recalls);
// Turns that answer into the client's reply.
Outcome UnpackAnswer(const Envelope& envelope, std::string& answer);

// Of flush_all, invalidate_tag or invalidate_namespace.
inline storage::Scope ScopeOf(Verb verb) {
  if (verb == Verb::kFlushAll) return storage::Scope::kEverything;
  return verb == Verb::kInvalidateTag ? storage::Scope::kTag
                                      : storage::Scope::kNamespace;
}

// Runs one of those three, at once. `done` gets the reply once: before this
// returns or later on any thread.
void RunInvalidation(Port& port, const Command& command,
                     std::function<void(std::string)> done);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_CHANGES_H_
