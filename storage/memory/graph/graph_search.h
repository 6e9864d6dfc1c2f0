#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_GRAPH_SEARCH_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_GRAPH_SEARCH_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/types/span.h"
#include "storage/base/fate.h"
#include "storage/memory/graph/node.h"
#include "storage/memory/items/stamps.h"

namespace depcache::storage {

// Read-only searches of the dependency graph. None recurses. They keep their
// place in Node::mark, so one runs at a time.
class GraphSearch {
 public:
  explicit GraphSearch(const Stamps& stamps) : stamps_(stamps) {}

  // Forgets which nodes have been visited.
  void Begin() DEPCACHE_REQUIRES_GRAPH { mark_ += 2; }
  // Whether this is the first visit to `node` since Begin.
  bool Visit(Node& node) const DEPCACHE_REQUIRES_GRAPH;

  // The worst that has happened to `node` or to anything it depends on, at any
  // depth; fresh if all are live. Skips the nodes visited since Begin, and adds
  // the number of edges that it followed to `cost`.
  Fate FateOfAncestry(Node& node, Instant now,
                      size_t& cost) DEPCACHE_REQUIRES_GRAPH;

  // The stand-ins that `node` depends on, at any depth.
  std::vector<Node*> FindStandIns(Node& node) DEPCACHE_REQUIRES_GRAPH;

  // A chain in which each node depends on the next, from one of `from` to `to`;
  // empty if there is none. It searches from both ends, so the cost is that of
  // the smaller side.
  std::vector<Node*> FindChain(absl::Span<Node* const> from,
                               Node& to) DEPCACHE_REQUIRES_GRAPH;

  // Looks for a node that passes `test`: `node` itself, or one that depends on
  // it, nearest first. Gives up after `max_edges`.
  enum class Outcome { kFound, kNone, kGaveUp };
  Outcome FindBelow(Node& node, size_t max_edges,
                    absl::FunctionRef<bool(const Node&)> test)
      DEPCACHE_REQUIRES_GRAPH;

  // Whether all that depends on `ghost` is ghosts too, as happens when a whole
  // cycle is evicted. Says no if that takes too long to tell.
  bool OnlyGhostsDependOn(Node& ghost) DEPCACHE_REQUIRES_GRAPH;

 private:
  const Stamps& stamps_;
  uint64_t mark_ ABSL_GUARDED_BY(kGraphLock) = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_GRAPH_SEARCH_H_
