#ifndef DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_WATCHER_H_
#define DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_WATCHER_H_

#include <optional>

#include "absl/status/statusor.h"
#include "depcache/options.h"

namespace depcache {

namespace v1 {
class WatchResponse;
}  // namespace v1

// The invalidations since Client::Watch returned it. Destroy it before its
// client.
class Watcher {
 public:
  virtual ~Watcher() = default;

  // Waits for invalidations, or for word that some were missed. One thread at a
  // time may call it.
  //
  // If the connection is lost, it warns and connects again, however long that
  // takes. It then reports `missed`, and all that follows is seen again.
  //
  // DEADLINE_EXCEEDED if nothing came within `wait`; the watch goes on. Any
  // other error is final, such as CANCELLED after Cancel.
  virtual absl::StatusOr<v1::WatchResponse> Next(
      std::optional<Duration> wait) = 0;
  absl::StatusOr<v1::WatchResponse> Next();

  // Ends the watch. Any thread or signal handler may call it.
  virtual void Cancel() = 0;
};

}  // namespace depcache

#endif  // DEPCACHE_CLIENTS_CPP_INCLUDE_DEPCACHE_WATCHER_H_
