#ifndef DEPCACHE_CLIENTS_CPP_SRC_BACKLOG_H_
#define DEPCACHE_CLIENTS_CPP_SRC_BACKLOG_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "clients/cpp/src/route.h"
#include "clients/cpp/src/worker.h"
#include "common/mutex.h"
#include "depcache/v1/cache.pb.h"

namespace depcache::internal {

// The invalidations that have failed, until a server has taken them. They are
// sent without their grace. Thread-safe.
class Backlog {
 public:
  static constexpr size_t kMaxNames = 10'000;

  // The `admit` of `route` must call Deliver after trouble.
  Backlog(Route& route, const ClientOptions& options);

  // Warns of what is left. Close the route first.
  void Close() ABSL_LOCKS_EXCLUDED(mutex_);

  bool empty() const { return empty_; }

  void Keep(const v1::InvalidateTagRequest& request);
  void Keep(const v1::InvalidateNamespaceRequest& request);
  void Keep(const v1::FlushRequest& request);

  // Sends all that is kept. After an error, some of it is still kept.
  absl::Status Deliver(const LinkPtr& link) ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  enum class Kind { kFlush, kNamespace, kTag };
  using Names = google::protobuf::RepeatedPtrField<std::string>;

  void Keep(Kind kind, const Names& names) ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status Send(const LinkPtr& link, Kind kind,
                    std::span<const std::string> names);
  // The worker's job, for a server that answers but fails invalidations.
  Deadline Retry();

  Route& route_;
  const Duration timeout_;
  const std::function<void(std::string_view)> warn_;

  Mutex mutex_;
  // Each with the count of Keep calls at its last one, since a delivery does
  // not cover a failure that came after it began. A flush has an empty name.
  std::map<std::pair<Kind, std::string>, int64_t> kept_ ABSL_GUARDED_BY(mutex_);
  int64_t keeps_ ABSL_GUARDED_BY(mutex_) = 0;
  std::atomic<bool> empty_ = true;
  Worker worker_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_BACKLOG_H_
