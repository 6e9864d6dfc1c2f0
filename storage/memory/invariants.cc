#include "storage/memory/invariants.h"

#include <cstdint>
#include <unordered_set>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "storage/base/text.h"

namespace depcache::storage {
namespace {

class Audit {
 public:
  Audit(Store& store, Instant now)
      : store_(store), now_(now), settled_(store.graph.IsSettled(now)) {}

  void AddShard(size_t index, const ShardItems& items) DEPCACHE_REQUIRES_GRAPH {
    items.AddTo(counted_);
    change_bytes_ += items.changes().charged_bytes();
    std::vector<const Item*> all;
    items.ForEach([&](const Item* item) { all.push_back(item); });
    for (const Item* item : all) {
      const Hashed key(item->key());
      Expect(key.shard() == index && items.Find(key) == item,
             "is not found under its key", item);
      AddItem(*item);
    }
  }

  absl::Status Finish() DEPCACHE_REQUIRES_GRAPH {
    Budget& budget = store_.budget;
    Expect(counted_.items == items_, "the count of items is wrong");
    Expect(counted_.evicted_records == ghosts_, "the count of ghosts is wrong");
    Expect(budget[MemoryKind::kItems].bytes() == item_bytes_,
           "the bytes charged for items are wrong");
    Expect(store_.dimensions.size() == dimensions_,
           "the dimension index is out of step");
    Expect(!budget.exceeded(), "the budget is exceeded");
    if (!settled_) return status_;

    // Killed nodes hold edges and tags until the graph settles.
    Expect(store_.graph.edge_count() == edges_, "the count of edges is wrong");
    Expect((store_.graph.ghost_bytes() > 0) == (ghosts_ > 0),
           "the bytes of ghosts are out of step");
    Expect(store_.graph.root_count() == roots_,
           "the cascade roots are out of step");
    Expect(std::cmp_equal(store_.tags.size(), tags_.size()),
           "a tag's record has leaked");
    if (items_ + ghosts_ == 0) {
      Expect(budget.used() == budget[MemoryKind::kNamespaces].bytes() +
                                  budget[MemoryKind::kLeases].bytes() +
                                  budget[MemoryKind::kHolds].bytes() +
                                  change_bytes_ + store_.stamps.change_bytes(),
             "an empty cache is charged for memory");
    }
    return status_;
  }

 private:
  void Expect(bool holds, const char* problem, const Item* item = nullptr) {
    if (holds || !status_.ok()) return;
    status_ = absl::InternalError(
        item == nullptr ? problem
                        : absl::StrCat(Quote(item->key()), " ", problem));
  }

  void AddItem(const Item& item) DEPCACHE_REQUIRES_GRAPH {
    ++(item.is_ghost() ? ghosts_ : items_);
    item_bytes_ += item.footprint();
    dimensions_ += DimensionIndex::Covers(&item) ? 1 : 0;
    tags_.insert(item.tags().begin(), item.tags().end());
    Expect(item.version() > 0 && item.version() <= store_.counter.last(),
           "has a version that was not given out", &item);
    Expect(item.node() != nullptr || !item.is_ghost(),
           "is a ghost outside the graph", &item);
    if (item.node() != nullptr) AddNode(*item.node(), item);
  }

  void AddNode(const Node& node, const Item& item) DEPCACHE_REQUIRES_GRAPH {
    Expect(node.item.get() == &item && !node.killed, "has a foreign node",
           &item);
    Expect(node.is_ghost == item.is_ghost(), "differs from its node", &item);
    Expect(node.has_dependencies || node.dependencies.empty(),
           "hides its dependencies from readers", &item);
    Expect(node.is_root() || node.dependents.empty(),
           "has dependents but is no cascade root", &item);
    for (const Link& link : node.dependencies) {
      Expect(node.has_remote_ancestor || !(link.node->has_remote_ancestor ||
                                           link.node->item->is_stand_in()),
             "hides a remote ancestor", &item);
    }
    ExpectTwins(node, &Node::dependencies, &Node::dependents);
    ExpectTwins(node, &Node::dependents, &Node::dependencies);
    edges_ += static_cast<int64_t>(node.dependencies.size());
    roots_ += node.is_root() ? 1 : 0;
    if (!settled_) return;

    Expect(node.is_needed() || (!item.is_ghost() && !node.dependencies.empty()),
           "has a node that nothing needs", &item);
    const bool live = store_.stamps.FateOf(item).IsLive(now_);
    for (const Link& link : node.dependencies) {
      Expect(!link.node->killed &&
                 (!live || store_.stamps.FateOf(*link.node->item).IsLive(now_)),
             "outlives a dependency", &item);
    }
  }

  void ExpectTwins(const Node& node, Links Node::* near,
                   Links Node::* far) DEPCACHE_REQUIRES_GRAPH {
    for (size_t i = 0; i < (node.*near).size(); ++i) {
      const Link& link = (node.*near)[i];
      const Links& back = link.node->*far;
      Expect(link.twin < back.size() && back[link.twin].node == &node &&
                 back[link.twin].twin == i,
             "has a one-way edge", node.item.get());
    }
  }

  Store& store_;
  const Instant now_;
  const bool settled_;
  absl::Status status_;
  Stats counted_;
  int64_t items_ = 0;
  int64_t ghosts_ = 0;
  int64_t edges_ = 0;
  size_t change_bytes_ = 0;
  size_t item_bytes_ = 0;
  size_t dimensions_ = 0;
  size_t roots_ = 0;
  std::unordered_set<const Tag*> tags_;
};

}  // namespace

absl::Status CheckStore(Store& store) {
  const GraphLock graph(store, 0);
  Audit audit(store, graph.now());
  for (size_t i = 0; i < kShardCount; ++i) {
    Shard& shard = store.shards[i];
    const SharedLock lock(shard.mutex);
    audit.AddShard(i, shard.items);
  }
  return audit.Finish();
}

}  // namespace depcache::storage
