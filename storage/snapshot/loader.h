#ifndef DEPCACHE_STORAGE_SNAPSHOT_LOADER_H_
#define DEPCACHE_STORAGE_SNAPSHOT_LOADER_H_

#include <cstdint>
#include <string_view>

#include "absl/status/status.h"
#include "storage/memory/store.h"
#include "storage/snapshot/records.h"

namespace depcache::storage::snapshot {

// Fills an empty store from the blocks of a snapshot, as far as its budget
// goes. It holds the graph's lock while it lives, so that a ghost is kept until
// its dependents have come. Call MakeRoom afterwards.
class ABSL_SCOPED_LOCKABLE Loader {
 public:
  Loader(Store& store, const Header& header)
      ABSL_EXCLUSIVE_LOCK_FUNCTION(kGraphLock);
  // Drops the ghosts that got no dependent, and what expired with a dependency.
  ~Loader() ABSL_UNLOCK_FUNCTION() { graph_->Settle(graph_.now()); }

  // DATA_LOSS if a record is malformed. The store then holds a part of the
  // snapshot, and must be flushed.
  absl::Status AddBlock(std::string_view block) DEPCACHE_REQUIRES_GRAPH;

  int64_t loaded() const { return loaded_; }
  // Whether items were left out for lack of memory.
  bool full() const { return full_; }

 private:
  bool AddItem(bool ghost) DEPCACHE_REQUIRES_GRAPH;
  bool AddEdges() DEPCACHE_REQUIRES_GRAPH;
  Instant ExpiryOf(Duration ttl) const;

  Store& store_;
  const GraphLock graph_;
  // Duration::max() if the clocks cannot tell.
  const Duration downtime_;
  ItemRecord item_;
  EdgesRecord edges_;
  int64_t loaded_ = 0;
  bool full_ = false;
};

}  // namespace depcache::storage::snapshot

#endif  // DEPCACHE_STORAGE_SNAPSHOT_LOADER_H_
