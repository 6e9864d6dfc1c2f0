#ifndef DEPCACHE_SERVICE_MEMCACHED_PORT_H_
#define DEPCACHE_SERVICE_MEMCACHED_PORT_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "common/mutex.h"
#include "service/base/buffer_pool.h"
#include "service/memcached/counters.h"
#include "service/memcached/router.h"
#include "storage/cache.h"

namespace depcache::service::memcached {

struct PortOptions {
  int max_connections = 0;
  int threads = 1;
  // Whether a classic get of a key such as "a.*" lists a dimension.
  bool wildcards = true;
};

// What all connections to the memcached port share. Thread-safe.
class Port {
 public:
  // `cache` and any `router` must outlive the port. `buffers` holds long lines,
  // large values and their replies.
  Port(storage::Cache& cache, PortOptions options,
       std::shared_ptr<BufferPool> buffers, Router* router)
      : cache_(cache),
        router_(router),
        options_(options),
        buffers_(std::move(buffers)) {}
  Port(storage::Cache& cache, int max_connections)
      : Port(cache, {.max_connections = max_connections},
             std::make_shared<BufferPool>(), nullptr) {}

  const PortOptions& options() const { return options_; }
  Counters& counters() { return counters_; }
  storage::Cache& cache() { return cache_; }
  Router* router() { return router_; }
  BufferPool& buffers() { return *buffers_; }

  // An exptime as a TTL: seconds up to 30 days, a Unix time beyond that.
  storage::Duration TtlOf(int64_t exptime) const;

  // For each flush_all, which replaces one that is still to come. Returns
  // whether it has a delay; if not, the caller flushes.
  bool ScheduleFlush(int64_t exptime);
  // Cheap unless a flush is to come. With `early`, runs it whether due or not.
  void FlushIfDue(bool early = false);

  // False if there are too many. Otherwise Disconnect must follow.
  bool Connect();
  void Disconnect() { --connections_; }
  int64_t connections() const { return connections_; }

 private:
  storage::Cache& cache_;
  Router* const router_;
  const PortOptions options_;
  const std::shared_ptr<BufferPool> buffers_;
  std::atomic<storage::Instant> flush_at_ = storage::kNever;
  Mutex flush_mutex_;
  std::atomic<int64_t> connections_ = 0;
  Counters counters_;
};

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_PORT_H_
