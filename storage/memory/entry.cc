#include "storage/memory/entry.h"

#include <algorithm>
#include <cstdlib>
#include <utility>
#include <vector>

#include "storage/limits.h"

namespace depcache::storage {

Entry::Entry(Store& store, const Hashed& key)
    : store_(store), key_(key), shard_(store.shards[key]) {
  shard_.mutex.lock();
  item_ = shard_.items.Find(key_);
  if (item_ != nullptr && item_->node() != nullptr) {
    shard_.mutex.unlock();
    own_graph_lock_.emplace(store_).CatchUpAndResolve(key_);
    shard_.mutex.lock();
    item_ = shard_.items.Find(key_);
  }
  Open();
}

Entry::Entry(Store& store, const Hashed& key, const GraphLock& graph)
    : store_(store),
      key_(key),
      shard_(store.shards[key]),
      caller_holds_graph_(true) {
  graph.Resolve(key_);
  shard_.mutex.lock();
  item_ = shard_.items.Find(key_);
  Open();
}

Entry::~Entry() { shard_.mutex.unlock(); }

Graph& Entry::LockedGraph() const {
  if (!caller_holds_graph_ && !own_graph_lock_) std::abort();
  return store_.graph;
}

// The shard's lock spans the object's life, which the analysis cannot follow.
void Entry::Open() ABSL_NO_THREAD_SAFETY_ANALYSIS {
  items_ = &shard_.items;
  leases_ = &shard_.leases;
  now_ = store_.clock.Now();
  stamp_ = store_.stamps.latest();
  fate_ = item_ == nullptr ? Fate::Dead() : store_.stamps.FateOf(*item_);
}

void Entry::Put(Ref<Item> item, absl::Span<Node* const> dependencies) {
  if (item_ != nullptr) Bury(Cause::kOverwritten);
  leases_->End(key_);
  MarkFresh(*item);
  if (!dependencies.empty()) {
    Graph& graph = LockedGraph();
    graph.Connect(graph.Attach(*item), dependencies);
  }
  Install(std::move(item));
}

void Entry::Update(Ref<Item> item) {
  Node* node = item_->node();
  Put(std::move(item),
      node == nullptr ? std::vector<Node*>() : LockedGraph().Disconnect(*node));
}

void Entry::Retag(Ref<Item> item) {
  RecallCopies();
  Amend(std::move(item));
}

void Entry::Amend(Ref<Item> item) {
  if (fate_.IsLive(now_)) item->set_checked(stamp_);
  if (Node* node = item_->node()) LockedGraph().Rebind(*node, *item);
  Install(std::move(item));
}

void Entry::RecallCopiesForRefill(const Item& item,
                                  absl::Span<Node* const> dependencies) {
  if (!store_.holds.may_wait()) return;
  Graph& graph = LockedGraph();
  std::vector<Node*> added(dependencies.begin(), dependencies.end());
  if (!added.empty()) graph.DropKnown(item_->node(), added);
  const auto is_new = [&](const Tag* tag) { return !item_->HasTag(*tag); };
  if (!added.empty() || std::ranges::any_of(item.tags(), is_new) ||
      item.expires() < item_->expires()) {
    RecallCopies();
  }
}

void Entry::Restore(Ref<Item> item, absl::Span<Node* const> dependencies) {
  Graph& graph = LockedGraph();
  Node& node = *item_->node();
  TagRefs old_tags;
  for (Tag* tag : item_->tags()) {
    if (!item->HasTag(*tag)) old_tags.emplace_back(*tag);
  }
  std::vector<Node*> added(dependencies.begin(), dependencies.end());
  if (!added.empty()) graph.DropKnown(&node, added);
  if (item->tags().size() + old_tags.size() > kMaxTagsPerItem ||
      node.dependencies.size() + added.size() > kMaxDependenciesPerItem) {
    return Put(std::move(item), dependencies);
  }
  if (!old_tags.empty()) {
    item = item->CopyWith(store_.heap, item->value(), std::move(old_tags));
  }
  item->set_expires(std::min(item->expires(), item_->expires()));
  MarkFresh(*item);
  leases_->End(key_);
  items_->NoteChange(key_, item->version());
  item->set_version(item_->version());
  graph.Connect(node, added);
  Amend(std::move(item));
}

void Entry::SetExpiry(Instant expires) {
  if (expires < item_->expires()) RecallCopies();
  if (Node* node = item_->node()) {
    LockedGraph().SetExpiry(*node, expires);
  } else {
    item_->set_expires(expires);
  }
  shard_.SweepBy(expires);
}

void Entry::Delete() {
  if (item_ != nullptr) {
    Remove(Cause::kDeleted);
  } else {
    RecallCopies();
  }
  leases_->End(key_);
  items_->NoteChange(key_, store_.counter.Next());
}

void Entry::Remove(Cause cause) {
  RecallCopies();
  Bury(cause);
  Install({});
}

bool Entry::HasDependents() const {
  const Node* node = item_->node();
  if (node == nullptr) return false;
  LockedGraph();
  return node->is_needed();
}

void Entry::Evict() {
  if (!HasDependents() || fate_.IsDead(now_)) {
    Remove(Cause::kEvicted);
  } else if (!item_->is_ghost()) {
    store_.holds.RecallEvicted(key_);
    items_->RecordDeath(key_, *item_, {Cause::kEvicted}, now_);
    Amend(item_->MakeGhost(store_.heap));
  }
}

void Entry::Relocate() {
  // CascadeRoots knows a tag by its address, also in a scan that is under way.
  const bool tags_fixed = item_->node() != nullptr && store_.graph.busy();
  TagRefs tags;
  for (Tag* tag : item_->tags()) {
    tags.push_back(tags_fixed ? Ref<Tag>(*tag) : store_.tags.Relocate(*tag));
  }
  Amend(item_->MakeTwin(store_.heap, std::move(tags)));
}

void Entry::Bury(Cause cause) {
  Death death{cause};
  const bool dead = fate_.IsDead(now_);
  if (Node* node = item_->node()) {
    Graph& graph = LockedGraph();
    if (dead) death = store_.stamps.Explain(*item_, now_);
    graph.Doom(*node);
  } else if (dead) {
    death = store_.stamps.ExplainAlone(*item_, now_);
  }
  items_->RecordDeath(key_, *item_, death, now_);
}

void Entry::Install(Ref<Item> item) {
  if (item) shard_.SweepBy(item->expires());
  Item* const old = std::exchange(item_, item.get());
  removed_ = items_->Swap(key_, old, std::move(item));
}

void Entry::MarkFresh(const Item& item) {
  item.set_checked(stamp_);
  store_.recency.Advance(item.footprint(), store_.budget.used());
  if (item_ == nullptr) {
    store_.recency.MarkNew(item);
  } else {
    item.set_use(item_->use());
    store_.recency.MarkUsed(item);
  }
}

}  // namespace depcache::storage
