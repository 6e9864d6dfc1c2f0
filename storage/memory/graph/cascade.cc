// The part of Graph that pushes deaths and staleness down the edges. Each step
// handles one edge or one node.

#include <algorithm>
#include <utility>

#include "common/mutex.h"
#include "storage/memory/graph/graph.h"
#include "storage/memory/graph/prefetch.h"

namespace depcache::storage {
namespace {

// The next dependent that has yet to learn that `node` is stale, or null.
Node* TakeUntold(Node& node) DEPCACHE_REQUIRES_GRAPH {
  Staleness* const stale = node.staleness;
  if (stale == nullptr) return nullptr;
  // Removing an edge only moves a later dependent forward, so working from the
  // back misses none.
  stale->untold = static_cast<uint32_t>(
      std::min<size_t>(stale->untold, node.dependents.size()));
  return stale->untold == 0 ? nullptr : node.dependents[--stale->untold].node;
}

}  // namespace

void Graph::Unsettle() {
  if (!busy()) settled_until_ = kLongAgo;
}

void Graph::Enqueue(Node& node) {
  if (node.queued) return;
  node.queued = true;
  queue_.push_back(&node);
}

void Graph::Dequeue() {
  queue_.back()->queued = false;
  queue_.pop_back();
}

void Graph::ReviewSoon(Node& node) {
  Enqueue(node);
  ++steps_owed_;
}

void Graph::Doom(Node& node) {
  PrefetchCascade(node, shards_);
  MarkKilled(node);
}

void Graph::MarkKilled(Node& node) {
  if (!node.dependents.empty()) Unsettle();
  node.killed = true;
  roots_.Remove(node);
  Enqueue(node);
}

void Graph::Kill(Node& node, const Death& death, Instant now) {
  MarkKilled(node);
  if (node.item->is_stand_in()) return stand_ins_.Remove(node);
  if (death.cause == Cause::kDependency) ++dependents_killed_;
  const Hashed key(node.item->key());
  Shard& shard = shards_[key];
  const Lock lock(shard.mutex);
  // The node's reference keeps the item from being freed under this lock.
  shard.items.Remove(key, *node.item, death, now);
}

void Graph::Worsen(Node& node, Fate fate, const Node* culprit, Instant now) {
  if (node.killed || fate.IsLive(now)) return;
  if (fate.IsDead(now)) {
    Kill(node,
         culprit == nullptr ? stamps_.Explain(*node.item, now)
                            : Death{Cause::kDependency, culprit->item->key()},
         now);
    return;
  }
  fate = fate.And(node.fate());
  if (fate == node.fate()) return;
  Unsettle();
  if (culprit != nullptr) Edges::PutFirst(node, *culprit);
  const size_t before = node.footprint();
  node.set_fate(fate);
  account_.Adjust(before, node.footprint());
  node.staleness.load()->untold = static_cast<uint32_t>(node.dependents.size());
  Enqueue(node);
  shards_[Hashed(node.item->key())].SweepBy(fate.dead_at);
}

void Graph::Advance(size_t steps, Instant now) {
  steps += std::exchange(steps_owed_, 0);
  while (steps > 0 && Step(now)) --steps;
  roots_.DropEndedSeries(now);

  Instant until = kNever;
  if (!queue_.empty() || roots_.scanning()) {
    until = kLongAgo;
  } else if (const Node* next = roots_.next_to_expire()) {
    until = next->expires <= now ? kLongAgo : next->expires;
  }
  if (settled_until_.load() != until) settled_until_ = until;
  if (const bool used = nodes_.value() > 0; used != in_use()) in_use_ = used;
  if (until != kLongAgo && dependents_killed_ > 0) {
    options_.on_cascade_end(std::exchange(dependents_killed_, 0));
  }
}

bool Graph::Step(Instant now) {
  if (!queue_.empty()) {
    Node& node = *queue_.back();
    if (node.killed) {
      StepKilled(node, now);
    } else if (Node* dependent = TakeUntold(node)) {
      Worsen(*dependent, node.fate(), &node, now);
    } else {
      Dequeue();
      Review(node, now);
    }
    return true;
  }
  if (Node* node = roots_.next_to_expire();
      node != nullptr && node->expires <= now) {
    Kill(*node, {Cause::kExpired}, now);
    return true;
  }
  if (!roots_.scanning()) return false;
  if (Node* node = roots_.NextScanned()) {
    Worsen(*node, stamps_.FateOf(*node->item), nullptr, now);
    roots_.NoteVisited(*node);
  }
  return true;
}

void Graph::StepKilled(Node& node, Instant now) {
  if (!node.dependencies.empty()) {
    Node& dependency = edges_.PopDependency(node);
    if (dependency.dependents.empty() || dependency.is_ghost) {
      Enqueue(dependency);
    }
    return;
  }
  Node* dependent =
      node.dependents.empty() ? nullptr : &edges_.PopDependent(node);
  // The node goes with its last edge, so a long chain is freed as it dies.
  const bool done = node.dependents.empty();
  if (done) Dequeue();
  if (dependent != nullptr && !dependent->killed) {
    // A snapshot leaves a needless ghost of an item that has expired.
    const bool expired = dependent->item->is_ghost() &&
                         !dependent->is_needed() && dependent->expires <= now;
    Kill(*dependent,
         expired ? Death{Cause::kExpired}
                 : Death{Cause::kDependency, node.item->key()},
         now);
  }
  if (done) Free(node);
}

void Graph::Review(Node& node, Instant now) {
  if (node.item->is_ghost()) {
    if (!node.is_needed() ||
        (cycles() == CyclePolicy::kAllow && node.has_dependencies &&
         search_.OnlyGhostsDependOn(node))) {
      const bool dead = stamps_.FateOf(*node.item).IsDead(now);
      Kill(node,
           dead ? stamps_.Explain(*node.item, now) : Death{Cause::kEvicted},
           now);
    }
    return;
  }
  if (!node.dependents.empty()) return;
  roots_.Remove(node);
  if (node.is_needed() || !node.dependencies.empty()) return;
  if (node.item->is_stand_in()) {
    stand_ins_.Remove(node);
  } else {
    Shard& shard = shards_[Hashed(node.item->key())];
    const Lock lock(shard.mutex);
    node.item->set_node(nullptr);
  }
  Free(node);
}

void Graph::Free(Node& node) {
  Count(*node.item, -1);
  if (node.has_remote_ancestor) stand_ins_.Unmark(node);
  if (node.item->is_stand_in()) account_.Refund(node.item->footprint());
  account_.Refund(node.footprint());
  delete &node;
}

}  // namespace depcache::storage
