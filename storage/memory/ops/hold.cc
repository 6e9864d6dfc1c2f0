#include "storage/memory/ops/hold.h"

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "common/status_macros.h"
#include "common/utf8.h"
#include "storage/limits.h"
#include "storage/memory/ops/reads.h"

namespace depcache::storage {
namespace {

constexpr size_t kMaxHeldAncestors = 16'384;
// The edges, tags and namespaces of those, which are counted with repeats.
constexpr size_t kMaxLifelineSteps = 8 * kMaxHeldAncestors;

void AddTriggers(const Item& item, std::vector<Trigger>& triggers) {
  ForEachNamespace(item.key(), [&](std::string_view name) {
    triggers.push_back(name.size() < item.key().size()
                           ? PrefixTrigger(name)
                           : KeyTrigger(Hashed(name)));
  });
  for (const Tag* tag : item.tags()) triggers.push_back(TagTrigger(tag->key()));
}

Lifeline WithoutRepeats(Lifeline lifeline) {
  std::vector<Trigger>& triggers = lifeline.triggers;
  std::ranges::sort(triggers);
  triggers.erase(std::unique(triggers.begin(), triggers.end()), triggers.end());
  return lifeline;
}

// Nothing if it is too long.
std::optional<Lifeline> FollowLifeline(GraphSearch& search,
                                       Node& node) DEPCACHE_REQUIRES_GRAPH {
  Lifeline lifeline;
  search.Begin();
  search.Visit(node);
  std::vector<const Node*> nodes = {&node};
  size_t edges = 0;
  for (size_t i = 0; i < nodes.size(); ++i) {
    AddTriggers(*nodes[i]->item, lifeline.triggers);
    for (const Link& link : nodes[i]->dependencies) {
      if (!search.Visit(*link.node)) continue;
      nodes.push_back(link.node);
      lifeline.ancestors_expire =
          std::min(lifeline.ancestors_expire, link.node->expires);
    }
    edges += nodes[i]->dependencies.size();
    if (nodes.size() - 1 > kMaxHeldAncestors ||
        edges + lifeline.triggers.size() > kMaxLifelineSteps) {
      return std::nullopt;
    }
  }
  return WithoutRepeats(std::move(lifeline));
}

bool HasAncestors(const Item& item) {
  return item.node() != nullptr && item.node()->has_dependencies;
}

// A recall names the key in a protobuf string, and changes on other members
// recall nothing here.
bool MayBeHeld(const Item& item) {
  return !NeedsRemoteCheck(item) && common::IsUtf8(item.key());
}

HeldRead Granted(Item& item, Holds::Grant grant, Instant now) {
  const Instant ends = std::min(item.expires(), grant.ancestors_expire);
  return {Ref<Item>(item), grant.hold,
          grant.hold == 0 || ends == kNever ? Duration() : ends - now};
}

// Under the key's lock. Nothing if the ancestors have to be searched.
std::optional<HeldRead> HoldAtOnce(Store& store, const Hashed& key, Item& item,
                                   HolderId holder, Instant now) {
  if (!MayBeHeld(item)) return Granted(item, {}, now);
  if (const auto grant = store.holds.Share(holder, key, item.version(), now))
    return Granted(item, *grant, now);
  if (HasAncestors(item)) return std::nullopt;
  Lifeline lifeline;
  AddTriggers(item, lifeline.triggers);
  // Neither an invalidation nor a new edge waits for the key's lock.
  const auto still_live = [&] {
    return store.stamps.FateOf(item).IsLive(now) && !HasAncestors(item);
  };
  return Granted(
      item,
      store.holds.Add(holder, key, item.version(),
                      WithoutRepeats(std::move(lifeline)), still_live),
      now);
}

// Every change of an item in the graph takes the graph's lock.
HeldRead HoldWithAncestors(Store& store, const Hashed& key, HolderId holder) {
  const GraphLock graph(store, StepsForReader(store));
  graph.CatchUpAndResolve(key);
  Node* const node = graph->Find(key);
  if (node == nullptr) return {};
  Item& item = *node->item;
  if (!IsHit(&item, store.stamps.FateOf(item), graph.now(), {})) return {};
  if (!MayBeHeld(item)) return Granted(item, {}, graph.now());
  return Granted(item,
                 store.holds.Add(holder, key, item.version(),
                                 FollowLifeline(graph->search(), *node),
                                 [] { return true; }),
                 graph.now());
}

}  // namespace

HeldRead ReadAndHold(Store& store, const Hashed& key, HolderId holder,
                     Instant now) {
  std::optional<HeldRead> read = LookAt(
      store, key, now, [&](Item* item, Fate fate) -> std::optional<HeldRead> {
        if (!IsHit(item, fate, now, {})) return HeldRead{};
        return HoldAtOnce(store, key, *item, holder, now);
      });
  if (!read) read = HoldWithAncestors(store, key, holder);
  if (read->item && read->hold == 0) store.holds.CountRefusal();
  return *std::move(read);
}

absl::Status MarkHeldItemsUsed(Store& store, HolderId holder,
                               absl::Span<const uint64_t> holds) {
  if (holds.empty()) return absl::OkStatus();
  DEPCACHE_RETURN_IF_ERROR(CheckCount("used", holds.size(), kMaxPerRequest));
  for (const std::string& name : store.holds.MarkUsed(holder, holds)) {
    const Hashed key(name);
    Shard& shard = store.shards[key];
    const SharedLock lock(shard.mutex);
    if (const Item* item = shard.items.Find(key)) store.recency.MarkUsed(*item);
  }
  return absl::OkStatus();
}

}  // namespace depcache::storage
