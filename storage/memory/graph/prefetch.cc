#include "storage/memory/graph/prefetch.h"

#include <algorithm>
#include <cstddef>

#include "absl/container/inlined_vector.h"
#include "storage/base/prefetch.h"

namespace depcache::storage {
namespace {

constexpr size_t kMaxNodes = 24;
constexpr size_t kMaxLinksPerList = 8;
constexpr size_t kHeaderAndKeyBytes = 64;

using Nodes = absl::InlinedVector<const Node*, kMaxNodes>;

// A cascade takes a list apart from the back.
template <typename Visit>
void ForLastLinks(const Links& links, Visit visit) {
  const size_t size = links.size();
  for (size_t i = size - std::min(size, kMaxLinksPerList); i < size; ++i)
    visit(links[i]);
}

// Breadth first, so that the nodes of a level are fetched together.
Nodes FetchDescendants(const Node& root) DEPCACHE_REQUIRES_GRAPH {
  Nodes nodes = {&root};
  for (size_t level = 0; level < nodes.size();) {
    const size_t end = nodes.size();
    for (size_t i = level; i < end; ++i) {
      const Node& node = *nodes[i];
      node.dependents.PrefetchEnds();
      node.dependencies.PrefetchEnds();
      Fetch(node.item.get(), kHeaderAndKeyBytes);
    }
    for (; level < end; ++level) {
      ForLastLinks(nodes[level]->dependents, [&](Link link) {
        if (nodes.size() == kMaxNodes) return;
        Fetch(link.node);
        nodes.push_back(link.node);
      });
    }
  }
  return nodes;
}

}  // namespace

void PrefetchCascade(const Node& root, const Shards& shards) {
  const Nodes dying = FetchDescendants(root);
  absl::InlinedVector<Link, kMaxNodes * kMaxLinksPerList> edges;
  for (const Node* node : dying) {
    ForLastLinks(node->dependencies, [&](Link link) {
      Fetch(link.node);
      edges.push_back(link);
    });
    if (node == &root) continue;
    const Hashed key(node->item->key());
    shards[key].PrefetchForChange(key);
  }
  // The stages of Edges::Pop.
  for (const Link& edge : edges) {
    edge.node->dependents.PrefetchEnds();
    edge.node->dependents.Prefetch(edge.twin);
  }
  for (const Link& edge : edges) Fetch(edge.node->dependents.back().node);
  for (const Link& edge : edges) {
    const Link moved = edge.node->dependents.back();
    moved.node->dependencies.Prefetch(moved.twin);
  }
}

}  // namespace depcache::storage
