#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_PREFETCH_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_PREFETCH_H_

#include "storage/memory/graph/node.h"
#include "storage/memory/items/shard.h"

namespace depcache::storage {

// Starts to fetch the memory that the death of `root` will touch, as far as a
// small cascade goes. Each step of a cascade misses the processor's cache
// several times in a row; here the misses of all steps overlap. It may be
// called under a shard's lock.
void PrefetchCascade(const Node& root,
                     const Shards& shards) DEPCACHE_REQUIRES_GRAPH;

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_PREFETCH_H_
