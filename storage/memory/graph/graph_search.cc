#include "storage/memory/graph/graph_search.h"

#include <algorithm>
#include <utility>

#include "absl/container/inlined_vector.h"

namespace depcache::storage {
namespace {

// A breadth-first search in one direction that follows one edge at a time.
class Frontier {
 public:
  Frontier(Links Node::* direction, uint64_t mark)
      : direction_(direction), mark_(mark) {}

  bool Has(const Node& node) const DEPCACHE_REQUIRES_GRAPH {
    return node.mark == mark_;
  }

  void AddRoot(Node& node) DEPCACHE_REQUIRES_GRAPH { Add(node, kNoParent); }
  // Adds a node that NextEdge has just returned.
  void AddReached(Node& node) DEPCACHE_REQUIRES_GRAPH { Add(node, current_); }

  // The far end of the next edge, or null when none is left.
  Node* NextEdge() DEPCACHE_REQUIRES_GRAPH {
    for (; current_ < seen_.size(); ++current_, edge_ = 0) {
      const Links& links = seen_[current_].node->*direction_;
      if (edge_ < links.size()) return links[edge_++].node;
    }
    return nullptr;
  }
  // The near end of that edge.
  Node& current() const { return *seen_[current_].node; }

  // The way from `node` back to a root.
  std::vector<Node*> Trail(const Node& node) const {
    size_t at = 0;
    while (seen_[at].node != &node) ++at;
    std::vector<Node*> trail;
    for (; at != kNoParent; at = seen_[at].parent) {
      trail.push_back(seen_[at].node);
    }
    return trail;
  }

 private:
  static constexpr size_t kNoParent = SIZE_MAX;

  struct Seen {
    Node* node;
    size_t parent;
  };

  void Add(Node& node, size_t parent) DEPCACHE_REQUIRES_GRAPH {
    if (std::exchange(node.mark, mark_) != mark_) {
      seen_.push_back({&node, parent});
    }
  }

  Links Node::* const direction_;
  const uint64_t mark_;
  std::vector<Seen> seen_;
  size_t current_ = 0;
  size_t edge_ = 0;
};

}  // namespace

bool GraphSearch::Visit(Node& node) const {
  return std::exchange(node.mark, mark_) != mark_;
}

Fate GraphSearch::FateOfAncestry(Node& node, Instant now, size_t& cost) {
  Fate worst;
  if (!Visit(node)) return worst;
  absl::InlinedVector<Node*, 16> stack = {&node};
  while (!stack.empty()) {
    const Node& ancestor = *stack.back();
    stack.pop_back();
    if (ancestor.killed) return Fate::Dead();
    const Fate fate = stamps_.FateOf(*ancestor.item);
    if (fate.IsDead(now)) return Fate::Dead();
    // The TTL of a live ancestor is not inherited: Touch may yet extend it.
    if (!fate.IsLive(now)) worst = worst.And(fate);
    cost += ancestor.dependencies.size();
    for (const Link& link : ancestor.dependencies) {
      if (Visit(*link.node)) stack.push_back(link.node);
    }
  }
  return worst;
}

std::vector<Node*> GraphSearch::FindStandIns(Node& node) {
  std::vector<Node*> stand_ins;
  if (!node.has_remote_ancestor) return stand_ins;
  Begin();
  Frontier up(&Node::dependencies, mark_);
  up.AddRoot(node);
  while (Node* above = up.NextEdge()) {
    if (above->has_remote_ancestor) {
      up.AddReached(*above);
    } else if (above->item->is_stand_in() && Visit(*above)) {
      stand_ins.push_back(above);
    }
  }
  return stand_ins;
}

std::vector<Node*> GraphSearch::FindChain(absl::Span<Node* const> from,
                                          Node& to) {
  if (to.dependents.empty()) return {};
  Begin();
  Frontier up(&Node::dependencies, mark_);
  Frontier down(&Node::dependents, mark_ + 1);
  for (Node* node : from) up.AddRoot(*node);
  down.AddRoot(to);
  const auto join = [&](const Node& dependent, const Node& dependency) {
    std::vector<Node*> chain = up.Trail(dependent);
    std::reverse(chain.begin(), chain.end());
    for (Node* node : down.Trail(dependency)) chain.push_back(node);
    return chain;
  };
  while (true) {
    Node* above = up.NextEdge();
    if (above == nullptr) return {};
    if (down.Has(*above)) return join(up.current(), *above);
    up.AddReached(*above);

    Node* below = down.NextEdge();
    if (below == nullptr) return {};
    if (up.Has(*below)) return join(*below, down.current());
    down.AddReached(*below);
  }
}

GraphSearch::Outcome GraphSearch::FindBelow(
    Node& node, size_t max_edges, absl::FunctionRef<bool(const Node&)> test) {
  if (test(node)) return Outcome::kFound;
  Begin();
  Frontier down(&Node::dependents, mark_);
  down.AddRoot(node);
  for (size_t i = 0; i < max_edges; ++i) {
    Node* below = down.NextEdge();
    if (below == nullptr) return Outcome::kNone;
    if (test(*below)) return Outcome::kFound;
    down.AddReached(*below);
  }
  return Outcome::kGaveUp;
}

bool GraphSearch::OnlyGhostsDependOn(Node& ghost) {
  constexpr size_t kMaxEdges = 4096;
  return FindBelow(
             ghost, kMaxEdges, [](const Node& node) DEPCACHE_REQUIRES_GRAPH {
               return !node.item->is_ghost() || node.has_remote_dependents;
             }) == Outcome::kNone;
}

}  // namespace depcache::storage
