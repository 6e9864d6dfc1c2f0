#ifndef DEPCACHE_STORAGE_OBSERVE_OBSERVER_H_
#define DEPCACHE_STORAGE_OBSERVE_OBSERVER_H_

#include <cstdint>

#include "absl/status/statusor.h"
#include "storage/observe/feed.h"
#include "storage/observe/largest_keys.h"
#include "storage/observe/observations.h"
#include "storage/observe/rate_sampler.h"

namespace depcache::storage {

// What operators see of the cache. Nothing here changes recency or statistics,
// and items pay nothing for it. In a cache with partitions, the caller has to
// check the listed keys that have remote ancestors. Thread-safe.
class Observer {
 public:
  explicit Observer(Store& store);

  absl::StatusOr<KeyPage> ListKeys(const KeyQuery& query);
  // Zero means kDefaultTopLength.
  absl::StatusOr<Top> GetTop(int64_t length);

  Feed feed;
  // The cache tells them of each use of a key, and each invalidation of a tag.
  RateSampler key_uses;
  RateSampler tag_invalidations;

 private:
  Store& store_;
  // Tells this cache's page tokens from any other's.
  const uint64_t run_;
  LargestKeys largest_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_OBSERVE_OBSERVER_H_
