#include "storage/memory/ops/inspect.h"

#include <algorithm>
#include <unordered_set>
#include <utility>
#include <vector>

#include "common/status_macros.h"
#include "storage/limits.h"

namespace depcache::storage {
namespace {

// While the graph is unsettled, a relative's state takes a look up its edges.
// The listing is cut once those looks have followed this many.
constexpr size_t kMaxEdgesFollowed = 200'000;

// Works out fates without acting on them, so that it leaves no trace.
class Inspector {
 public:
  Inspector(Store& store, const GraphLock& graph, const InspectQuery& query)
      : store_(store),
        key_(query.key),
        depth_(std::max<int64_t>(query.depth, 1)),
        max_edges_(query.max_edges == 0 ? kDefaultPageSize
                                        : static_cast<size_t>(query.max_edges)),
        graph_(graph),
        now_(graph_.now()) {}

  Inspection Run() DEPCACHE_REQUIRES_GRAPH {
    Inspection result;
    Node* node = graph_->Find(key_);
    const Fate inherited = node == nullptr ? Fate{} : Inherited(*node);
    Describe(inherited, result);
    if (node != nullptr && result.state != KeyState::kAbsent) {
      result.dependencies = List(*node, &Node::dependencies);
      result.dependents = List(*node, &Node::dependents);
    }
    return result;
  }

 private:
  // What a cascade has yet to bring to `node`. Sets `culprit_`.
  Fate Inherited(const Node& node) DEPCACHE_REQUIRES_GRAPH {
    Fate worst;
    if (graph_->IsSettled(now_)) return worst;
    graph_->search().Begin();
    for (const Link& link : node.dependencies) {
      const Fate fate = worst.And(
          graph_->search().FateOfAncestry(*link.node, now_, followed_));
      if (fate != worst) culprit_ = link.node;
      worst = fate;
    }
    return worst;
  }

  KeyState StateOf(const Item& item, Fate fate) const {
    if (fate.IsDead(now_)) return KeyState::kAbsent;
    if (item.is_ghost()) return KeyState::kEvicted;
    return fate.IsLive(now_) && !item.is_outdated() ? KeyState::kLive
                                                    : KeyState::kStale;
  }

  Reason Explain(const Item& item, Fate own,
                 Fate fate) const DEPCACHE_REQUIRES_GRAPH {
    const bool inherited =
        own.IsLive(now_) || (fate.IsDead(now_) && !own.IsDead(now_));
    const Death death = inherited
                            ? Death{Cause::kDependency, culprit_->item->key()}
                            : store_.stamps.Explain(item, now_);
    const Instant when = fate.IsDead(now_) ? fate.dead_at : fate.stale_since;
    return {death.cause, std::string(death.culprit),
            when == kLongAgo ? Duration::zero()
                             : std::max(now_ - when, Duration::zero())};
  }

  void Describe(Fate inherited,
                Inspection& result) const DEPCACHE_REQUIRES_GRAPH {
    Shard& shard = store_.shards[key_];
    const SharedLock lock(shard.mutex);
    result.leased = shard.leases.Holder(key_, now_) != 0;
    const Item* item = shard.items.Find(key_);
    if (item == nullptr) {
      result.reason = shard.items.obituaries().Find(key_, now_);
      return;
    }
    const Fate own = store_.stamps.FateOf(*item);
    const Fate fate = own.And(inherited);
    result.state = StateOf(*item, fate);
    if (result.state == KeyState::kEvicted) {
      result.reason = shard.items.obituaries()
                          .Find(key_, now_)
                          .value_or(Reason{Cause::kEvicted, "", {}});
    } else if (fate.IsLive(now_) && item->is_outdated()) {
      result.reason = Reason{Cause::kDeleted, "", {}};
    } else if (result.state != KeyState::kLive) {
      result.reason = Explain(*item, own, fate);
    }
    if (result.state == KeyState::kAbsent) return;

    result.value_bytes = item->is_ghost() ? 0 : item->value().size();
    result.version = item->version();
    result.flags = item->flags();
    if (fate.dead_at != kNever) result.time_left = fate.dead_at - now_;
    for (const Tag* tag : item->tags()) result.tags.emplace_back(tag->key());
    std::sort(result.tags.begin(), result.tags.end());
  }

  // Breadth first. A node that several edges reach is listed for each, and its
  // own edges are listed once.
  Relatives List(const Node& root,
                 Links Node::* direction) DEPCACHE_REQUIRES_GRAPH {
    Relatives relatives;
    relatives.direct_count = (root.*direction).size();
    std::vector<const Node*> nodes;
    std::unordered_set<const Node*> complete;
    const auto expand = [&](const Node& node,
                            int32_t depth) DEPCACHE_REQUIRES_GRAPH {
      if (complete.contains(&node)) return;
      for (const Link& link : node.*direction) {
        if (depth > depth_ || nodes.size() == max_edges_ ||
            followed_ > kMaxEdgesFollowed) {
          return;
        }
        nodes.push_back(link.node);
        relatives.listed.push_back(RelativeOf(*link.node, node, depth));
      }
      complete.insert(&node);
    };
    expand(root, 1);
    for (size_t i = 0; i < nodes.size(); ++i) {
      expand(*nodes[i], relatives.listed[i].depth + 1);
    }
    relatives.cut = !complete.contains(&root);
    for (size_t i = 0; i < nodes.size(); ++i) {
      relatives.listed[i].cut = !complete.contains(nodes[i]);
      relatives.cut |= relatives.listed[i].cut;
    }
    return relatives;
  }

  Relative RelativeOf(const Node& node, const Node& via,
                      int32_t depth) DEPCACHE_REQUIRES_GRAPH {
    const Item& item = *node.item;
    const Fate fate = node.killed
                          ? Fate::Dead()
                          : store_.stamps.FateOf(item).And(Inherited(node));
    return {.key = std::string(item.key()),
            .via = std::string(via.item->key()),
            .depth = depth,
            .state = StateOf(item, fate),
            .version = item.version()};
  }

  Store& store_;
  const Hashed key_;
  const int64_t depth_;
  const size_t max_edges_;
  const GraphLock& graph_;
  const Instant now_;
  const Node* culprit_ = nullptr;
  size_t followed_ = 0;
};

}  // namespace

absl::StatusOr<Inspection> InspectKey(Store& store, const InspectQuery& query) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", query.key));
  DEPCACHE_RETURN_IF_ERROR(CheckRange("depth", query.depth, kMaxPageSize));
  DEPCACHE_RETURN_IF_ERROR(
      CheckRange("max_edges", query.max_edges, kMaxPageSize));
  const GraphLock graph(store, /*steps=*/0);
  return Inspector(store, graph, query).Run();
}

}  // namespace depcache::storage
