#include "storage/remote_edges.h"

#include "storage/memory/ops/reads.h"
#include "storage/memory/reclaim/eviction.h"
#include "storage/memory/store.h"

namespace depcache::storage {
namespace {

ItemId IdOf(const Node& node) DEPCACHE_REQUIRES_GRAPH {
  return {std::string(node.item->key()), node.item->version()};
}

std::vector<ItemId> UncheckedAbove(const GraphLock& graph, Node& node,
                                   Ticket ticket) DEPCACHE_REQUIRES_GRAPH {
  std::vector<ItemId> unchecked;
  for (const Node* stand_in : graph->search().FindStandIns(node)) {
    if (graph->stand_ins().CheckedFor(*stand_in) < ticket)
      unchecked.push_back(IdOf(*stand_in));
  }
  return unchecked;
}

Standing FindStanding(Store& store, const Question& question) {
  const Hashed key(question.item.key);
  const GraphLock graph(store, StepsForReader(store));
  graph.CatchUpAndResolve(key);
  // An item that has taken a remote edge keeps its node.
  Node* const node = question.new_edge ? graph->Pin(key) : graph->Find(key);
  if (node == nullptr) return {};
  const Item& item = *node->item;
  const bool any_version = question.new_edge && question.item.version == 0;
  if (!any_version && item.version() != question.item.version) return {};
  const Fate fate = store.stamps.FateOf(item);
  if (fate.IsDead(graph.now())) return {};
  const bool live = fate.IsLive(graph.now());
  if (question.new_edge) {
    if (!live || !item.is_current()) return {};
    node->has_remote_dependents = true;
  }
  if (item.is_ghost()) store.recency.MarkUsed(item);
  return {item.version(), live ? Fate{} : fate,
          UncheckedAbove(graph, *node, kLastTicket)};
}

}  // namespace

bool RemoteEdges::any() const { return store_.graph.stand_ins().any(); }

bool RemoteEdges::HasRemoteAncestor(size_t partition,
                                    std::string_view key) const {
  if (!store_.graph.stand_ins().HasDescendantsIn(partition)) return false;
  const Hashed hashed(key);
  Shard& shard = store_.shards[hashed];
  const SharedLock lock(shard.mutex);
  const Item* item = shard.items.Find(hashed);
  return item != nullptr && NeedsRemoteCheck(*item);
}

Ticket RemoteEdges::TakeTicket() { return ++store_.last_ticket; }

std::vector<ItemId> RemoteEdges::Unchecked(std::string_view key,
                                           Ticket ticket) {
  if (!HasRemoteAncestor(store_.options.partition_of(key), key)) return {};
  const Hashed hashed(key);
  const GraphLock graph(store_, StepsForReader(store_));
  graph.CatchUpAndResolve(hashed);
  Node* const node = graph->Find(hashed);
  if (node == nullptr || store_.stamps.FateOf(*node->item).IsDead(graph.now()))
    return {};
  return UncheckedAbove(graph, *node, ticket);
}

void RemoteEdges::Learn(const ItemId& item, Fate fate, Ticket ticket) {
  const GraphLock graph(store_);
  graph->Learn(item, fate, ticket, graph.now());
}

void RemoteEdges::WithInputs(const RemoteInputs& inputs,
                             absl::FunctionRef<void()> write) {
  store_.remote_inputs = &inputs;
  write();
  store_.remote_inputs = nullptr;
}

bool RemoteEdges::IsLive(std::string_view key) {
  const Instant now = store_.clock.Now();
  return LookAt(store_, Hashed(key), now, [&](const Item* item, Fate fate) {
    return IsHit(item, fate, now, Duration::zero());
  });
}

std::vector<ItemId> RemoteEdges::DependentsOf(const ItemId& item,
                                              size_t limit) {
  std::vector<ItemId> dependents;
  const GraphLock graph(store_, /*steps=*/0);
  const Node* const stand_in = graph->stand_ins().Find(item);
  if (stand_in == nullptr) return dependents;
  for (const Link& link : stand_in->dependents) {
    if (dependents.size() == limit) break;
    if (!link.node->killed) dependents.push_back(IdOf(*link.node));
  }
  return dependents;
}

Standing RemoteEdges::Answer(const Question& question) {
  Standing standing = FindStanding(store_, question);
  if (question.new_edge) MakeRoom(store_, question.item.key);
  return standing;
}

}  // namespace depcache::storage
