// The graph's nodes and edges. cascade.cc has the steps that settle it.

#include "storage/memory/graph/graph.h"

#include <algorithm>
#include <utility>

#include "common/mutex.h"

namespace depcache::storage {
namespace {

// A look up the edges pays for itself with steps of the cascade that made it
// necessary, so that a stream of looks cannot keep the graph unsettled.
size_t StepsOwedFor(size_t edges_followed) {
  return std::min<size_t>(edges_followed / 16, Node::kMaxSearchSteps);
}

}  // namespace

Graph::Graph(const Shards& shards, Stamps& stamps, Budget& budget,
             const Options& options)
    : shards_(shards),
      stamps_(stamps),
      account_(budget[MemoryKind::kGraph]),
      options_(options),
      edges_(account_),
      stand_ins_(account_, options),
      roots_(account_, options.inline_cascade_steps / 2),
      search_(stamps) {}

Graph::~Graph() {
  for (const Node* node : queue_) {
    if (node->killed) delete node;
  }
  for (size_t i = 0; i < kShardCount; ++i) {
    Shard& shard = shards_[i];
    const Lock lock(shard.mutex);
    shard.items.ForEach([](const Item* item) { delete item->node(); });
  }
}

size_t Graph::ghost_bytes() const {
  const int64_t ghosts = ghosts_.value();
  if (ghosts == 0) return 0;
  const auto per_node = static_cast<int64_t>(account_.bytes()) /
                        std::max<int64_t>(nodes_.value(), ghosts);
  return static_cast<size_t>(ghost_item_bytes_.value() + ghosts * per_node);
}

void Graph::Count(const Item& item, int sign) {
  nodes_.Add(sign);
  if (!item.is_ghost()) return;
  ghosts_.Add(sign);
  ghost_item_bytes_.Add(sign * static_cast<int64_t>(item.footprint()));
}

void Graph::PassOnExpiries(Instant now) {
  // They pile up while nobody takes the lock, so they get several calls' worth.
  if (!busy() && !IsSettled(now)) {
    Advance(16 * options_.inline_cascade_steps, now);
  }
}

void Graph::CatchUpFor(const Hashed& key, Instant now) {
  if (IsSettled(now)) return;
  const Node* node = Find(key);
  if (node != nullptr && node->search_steps > 0) {
    Advance(node->search_steps, now);
  }
}

Node* Graph::Find(const Hashed& key) const {
  Shard& shard = shards_[key];
  const SharedLock lock(shard.mutex);
  const Item* item = shard.items.Find(key);
  return item == nullptr ? nullptr : item->node();
}

Node* Graph::Pin(const Hashed& key) {
  if (Node* node = Find(key)) return node;
  Shard& shard = shards_[key];
  const Lock lock(shard.mutex);
  Item* item = shard.items.Find(key);
  if (item == nullptr) return nullptr;
  ReviewSoon(Attach(*item));
  return item->node();
}

Node& Graph::PinStandIn(const ItemId& id, Ticket ticket) {
  Node* node = stand_ins_.Find(id);
  if (node == nullptr) {
    const Ref<Item> item = Item::MakeStandIn(id.key, id.version);
    account_.Charge(item->footprint());
    node = &Attach(*item);
    stand_ins_.Add(*node);
    ReviewSoon(*node);
  }
  stand_ins_.NoteChecked(*node, ticket);
  return *node;
}

void Graph::Learn(const ItemId& id, Fate fate, Ticket ticket, Instant now) {
  Node* const node = stand_ins_.Find(id);
  if (node == nullptr) return;
  stand_ins_.NoteChecked(*node, ticket);
  Worsen(*node, fate, nullptr, now);
}

Node& Graph::Attach(Item& item) {
  Node* node = new Node;
  node->item = Ref<Item>(item);
  node->is_ghost = item.is_ghost();
  item.set_node(node);
  account_.Charge(node->footprint());
  Count(item, 1);
  return *node;
}

void Graph::Resolve(Node& node, Instant now) {
  if (IsSettled(now)) return;
  search_.Begin();
  size_t cost = node.dependencies.size();
  for (const Link& link : node.dependencies) {
    Worsen(node, search_.FateOfAncestry(*link.node, now, cost), link.node, now);
    if (node.killed) break;
  }
  const size_t owed = StepsOwedFor(cost);
  if (owed > node.search_steps) steps_owed_ += owed - node.search_steps;
  node.search_steps = owed & Node::kMaxSearchSteps;
}

size_t Graph::FirstNotLive(absl::Span<Node* const> nodes, Instant now) {
  const bool settled = IsSettled(now);
  search_.Begin();
  size_t cost = 0;
  size_t index = 0;
  for (; index < nodes.size(); ++index) {
    Node* node = nodes[index];
    if (node == nullptr || !node->item->is_current()) break;
    const Fate fate = settled ? stamps_.FateOf(*node->item)
                              : search_.FateOfAncestry(*node, now, cost);
    if (!fate.IsLive(now)) break;
  }
  steps_owed_ += StepsOwedFor(cost);
  return index;
}

void Graph::DropKnown(const Node* dependent, std::vector<Node*>& nodes) {
  search_.Begin();
  if (dependent != nullptr) {
    for (const Link& link : dependent->dependencies) search_.Visit(*link.node);
  }
  std::erase_if(nodes, [&](Node* node) DEPCACHE_REQUIRES_GRAPH {
    return !search_.Visit(*node);
  });
}

void Graph::Invalidate(Scope scope, std::string_view name, Instant now,
                       Duration grace) {
  // Before the stamp, so that nobody sees a dependency die and then reads its
  // dependent.
  if (roots_.size() > 0) Unsettle();
  switch (scope) {
    case Scope::kTag:
      if (const Ref<Tag> tag = stamps_.StampTag(name, now, grace)) {
        roots_.ScanTag(*tag, now, grace);
      }
      break;
    case Scope::kNamespace:
      stamps_.StampNamespace(name, now, grace);
      roots_.ScanNamespace(name, now, grace);
      break;
    case Scope::kEverything:
      stamps_.StampEverything();
      roots_.ScanEverything();
      break;
  }
}

void Graph::Connect(Node& dependent, absl::Span<Node* const> dependencies) {
  size_t more = dependencies.size();
  for (Node* dependency : dependencies) {
    const bool remote = dependency->item->is_stand_in();
    if (!remote) AddRoot(*dependency);
    edges_.Connect(dependent, *dependency, --more);
    if (remote || dependency->has_remote_ancestor)
      stand_ins_.MarkDescendants(dependent);
  }
}

std::vector<Node*> Graph::Disconnect(Node& node) {
  std::vector<Node*> dependencies(node.dependencies.size());
  for (size_t i = dependencies.size(); i-- > 0;) {
    dependencies[i] = &edges_.PopDependency(node);
    ReviewSoon(*dependencies[i]);
  }
  node.has_dependencies = false;
  return dependencies;
}

void Graph::Rebind(Node& node, Item& item) {
  roots_.Remove(node);
  Count(*node.item, -1);
  Count(item, 1);
  node.item->set_node(nullptr);
  item.set_node(&node);
  node.item = Ref<Item>(item);
  node.is_ghost = item.is_ghost();
  if (!node.dependents.empty()) AddRoot(node);
  if (item.is_ghost()) ReviewSoon(node);
}

void Graph::SetExpiry(Node& node, Instant expires) {
  roots_.Remove(node);
  node.expires = expires;
  if (!node.dependents.empty()) AddRoot(node);
}

void Graph::AddRoot(Node& node) {
  roots_.Add(node);
  if (node.expires < settled_until_.load()) settled_until_ = node.expires;
}

}  // namespace depcache::storage
