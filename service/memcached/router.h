#ifndef DEPCACHE_SERVICE_MEMCACHED_ROUTER_H_
#define DEPCACHE_SERVICE_MEMCACHED_ROUTER_H_

#include <functional>
#include <string>
#include <string_view>

#include "service/memcached/command.h"
#include "service/memcached/counters.h"

namespace depcache::service::memcached {

// Runs commands somewhere other than on the local cache. Thread-safe.
class Router {
 public:
  virtual ~Router() = default;

  // `command` is a valid retrieval, immediate invalidation or command with a
  // key, and `line` is what forwards it. The views last only for the call.
  // `done` gets the reply once: before this returns or later on any thread. By
  // then any `counters` have counted what the command did to its keys.
  virtual void Run(const Command& command, std::string_view line,
                   std::string_view data, Counters* counters,
                   std::function<void(std::string)> done) = 0;
};

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_ROUTER_H_
