#ifndef DEPCACHE_SERVICE_MEMCACHED_EXECUTE_H_
#define DEPCACHE_SERVICE_MEMCACHED_EXECUTE_H_

#include <string_view>

#include "absl/functional/function_ref.h"
#include "service/memcached/command.h"
#include "service/memcached/port.h"
#include "storage/holds/recalls.h"

namespace depcache::service::memcached {

// May run under a lock: it copies what it needs and does not call the cache.
using ResultVisitor = absl::FunctionRef<void(const Result&)>;

// Runs a valid command that has a key on the local cache, whatever its dialect
// and wherever it came in, and calls `visit` once. It translates, calls the
// cache and translates back; the rules are in `storage`. Only a standalone
// server's classic retrievals go another way, in batches. Neither the reply nor
// any later one may be sent until `recalls` are done.
void Execute(Port& port, const Command& command, std::string_view data,
             storage::Recalls& recalls, ResultVisitor visit);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_EXECUTE_H_
