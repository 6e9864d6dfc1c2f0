#ifndef DEPCACHE_CLIENTS_CPP_SRC_LEASE_KEEPER_H_
#define DEPCACHE_CLIENTS_CPP_SRC_LEASE_KEEPER_H_

#include <atomic>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "clients/cpp/src/worker.h"
#include "common/mutex.h"

namespace depcache::internal {

class Transport;

// Extends the leases of running loaders. Thread-safe.
class LeaseKeeper {
 public:
  struct Lease {
    Lease(std::string_view leased, std::string_view token, Duration lease)
        : key(leased), fill_token(token), length(lease) {}

    const std::string key;
    const std::string fill_token;
    const Duration length;
    // The server has said that it cannot be extended.
    std::atomic<bool> lost = false;
  };

  explicit LeaseKeeper(Transport& transport);

  // Extends `lease` for as long as the caller keeps it alive.
  void Keep(const std::shared_ptr<Lease>& lease) ABSL_LOCKS_EXCLUDED(mutex_);

  void Close() { worker_.Stop(); }

 private:
  // The worker's job.
  Deadline ExtendDue() ABSL_LOCKS_EXCLUDED(mutex_);
  void Extend(const std::shared_ptr<Lease>& lease);

  Transport& transport_;
  Mutex mutex_;
  std::multimap<Deadline, std::weak_ptr<Lease>> due_ ABSL_GUARDED_BY(mutex_);
  Worker worker_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_LEASE_KEEPER_H_
