#ifndef DEPCACHE_CLIENTS_CPP_SRC_ROUTER_H_
#define DEPCACHE_CLIENTS_CPP_SRC_ROUTER_H_

#include <atomic>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "clients/cpp/src/route.h"
#include "clients/cpp/src/worker.h"
#include "common/mutex.h"
#include "depcache/v1/cache.pb.h"

namespace depcache::internal {

// A cluster's table of slots, and a shortcut to each member. It stays empty
// until a server gives a hint. Any member answers for any key, so an old or
// missing table only costs time. Thread-safe.
class Router {
 public:
  // Loads tables through `entry`. `on_change` runs, with no lock held, when a
  // shortcut may have changed its state.
  Router(const Dialer& dialer, Route& entry, Duration timeout,
         std::function<void()> on_change);

  // Close `entry` first.
  void Close();

  // The shortcut to the key's owner, or null unless it is up.
  std::shared_ptr<Route> Find(std::string_view key) ABSL_LOCKS_EXCLUDED(mutex_);

  // Takes the slots_revision of a response. Callers may hold any lock.
  void Hint(int64_t revision);

 private:
  using Members = std::map<std::string, std::shared_ptr<Route>>;

  void ReloadSoon();
  // The worker's job.
  Deadline Reload();
  void Adopt(const v1::GetSlotsResponse& table) ABSL_LOCKS_EXCLUDED(mutex_);
  std::shared_ptr<Route> OpenShortcut(const std::string& address);

  const Dialer& dialer_;
  Route& entry_;
  const Duration timeout_;
  const std::function<void()> on_change_;

  std::atomic<int64_t> revision_ = 0;
  std::atomic<Deadline> earliest_reload_;
  Mutex mutex_;
  // By slot, or empty. Null where the owner's address is of no use.
  std::vector<std::shared_ptr<Route>> owners_ ABSL_GUARDED_BY(mutex_);
  // Only the worker uses it, until Close.
  Members members_;
  Worker worker_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_ROUTER_H_
