#ifndef DEPCACHE_STORAGE_SNAPSHOT_HOTTEST_FIRST_H_
#define DEPCACHE_STORAGE_SNAPSHOT_HOTTEST_FIRST_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "storage/memory/store.h"

namespace depcache::storage::snapshot {

// The live items of a store, in the reverse of their order of eviction.
//
// A sorted array would add a third to a cache of small items, just when it
// stops. So the items of each rank are chained through their `checked` fields,
// which a live item can spare while no stamp appears, and gets back afterwards.
// Requires: nothing else uses the store while this lives.
class HottestFirst {
 public:
  HottestFirst(Store& store, Instant now) DEPCACHE_REQUIRES_GRAPH;
  ~HottestFirst();
  HottestFirst(const HottestFirst&) = delete;
  HottestFirst& operator=(const HottestFirst&) = delete;

  int64_t size() const { return size_; }
  // Null after the last.
  const Item* Next();

 private:
  // A rank has several chains, so that their cache misses overlap.
  static constexpr size_t kChainsPerBand = 8;

  const Version stamp_;
  // The first item of each chain; the hottest band first.
  std::vector<std::array<const Item*, kChainsPerBand>> bands_;
  int64_t size_ = 0;
  size_t band_ = 0;
  size_t turn_ = 0;
};

}  // namespace depcache::storage::snapshot

#endif  // DEPCACHE_STORAGE_SNAPSHOT_HOTTEST_FIRST_H_
