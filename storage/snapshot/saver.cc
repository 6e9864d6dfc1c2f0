#include "storage/snapshot/saver.h"

#include <algorithm>
#include <string>
#include <vector>

#include "common/status_macros.h"
#include "storage/snapshot/records.h"

namespace depcache::storage::snapshot {
namespace {

constexpr size_t kBlockBytes = size_t{1} << 20;

class Saver {
 public:
  Saver(Store& store, const GraphLock& graph, int64_t wall_micros,
        BlockSink sink) DEPCACHE_REQUIRES_GRAPH : store_(store),
                                                  sink_(sink),
                                                  wall_micros_(wall_micros),
                                                  graph_(graph) {
    graph_->Settle(graph_.now());
    graph_->search().Begin();
  }

  absl::StatusOr<int64_t> Run(int64_t run,
                              ProgressLog& progress) DEPCACHE_REQUIRES_GRAPH {
    const std::vector<Ranked> items = LiveItems();
    const int64_t total = std::ssize(items);
    DEPCACHE_RETURN_IF_ERROR(
        sink_(EncodeHeader({.run = run,
                            .counter = store_.counter.last(),
                            .clock_origin = store_.clock.Origin(),
                            .saved_at = graph_.now(),
                            .wall_micros = wall_micros_,
                            .recency_now = store_.recency.now(),
                            .items = total})));
    for (int64_t i = 0; i < total; ++i) {
      if (i % 65536 == 0) progress.Report(i, total);
      if (i + 8 < total) __builtin_prefetch(items[i + 8].item);
      const Item& item = *items[i].item;
      if (item.node() != nullptr) {
        DEPCACHE_RETURN_IF_ERROR(AddAncestry(*item.node()));
      }
      DEPCACHE_RETURN_IF_ERROR(AddItem(item));
    }
    if (!block_.empty()) DEPCACHE_RETURN_IF_ERROR(sink_(block_));
    return total;
  }

 private:
  struct Ranked {
    Recency::Rank rank;
    const Item* item;
  };

  // Hottest first.
  std::vector<Ranked> LiveItems() const {
    std::vector<Ranked> items;
    for (size_t i = 0; i < kShardCount; ++i) {
      Shard& shard = store_.shards[i];
      const SharedLock lock(shard.mutex);
      shard.items.index().ForEach([&](const Item* item) {
        if (!item->is_ghost() &&
            store_.stamps.FateOf(*item).IsLive(graph_.now())) {
          items.push_back({store_.recency.RankOf(*item), item});
        }
      });
    }
    std::sort(items.begin(), items.end(),
              [](const Ranked& a, const Ranked& b) { return a.rank > b.rank; });
    return items;
  }

  // Adds the ghosts of `node` and its ancestors, then their edges, leaving out
  // those added before. In a settled graph a live node's ancestors are all
  // live.
  absl::Status AddAncestry(Node& node) DEPCACHE_REQUIRES_GRAPH {
    if (!graph_->search().Visit(node)) return absl::OkStatus();
    std::vector<const Node*> nodes = {&node};
    for (size_t i = 0; i < nodes.size(); ++i) {
      const Item& item = *nodes[i]->item;
      DEPCACHE_RETURN_IF_ERROR(item.is_ghost()
                                   ? AddItem(item)
                                   : AddItem(*item.MakeGhost(store_.heap)));
      for (const Link& link : nodes[i]->dependencies) {
        if (graph_->search().Visit(*link.node)) nodes.push_back(link.node);
      }
    }
    for (const Node* each : nodes) {
      if (each->dependencies.empty()) continue;
      EdgesRecord edges{each->item->key(), {}};
      for (const Link& link : each->dependencies) {
        edges.dependencies.push_back(link.node->item->key());
      }
      AppendRecord(block_, edges);
      DEPCACHE_RETURN_IF_ERROR(FlushIfFull());
    }
    return absl::OkStatus();
  }

  absl::Status AddItem(const Item& item) {
    record_.key = item.key();
    record_.value = item.value();
    record_.tags.clear();
    for (const Tag* tag : item.tags()) record_.tags.push_back(tag->key());
    record_.version = item.version();
    record_.ttl = item.expires() == kNever ? Duration::zero()
                                           : item.expires() - graph_.now();
    record_.flags = item.flags();
    record_.use = item.use();
    AppendRecord(block_,
                 item.is_ghost() ? RecordKind::kGhost : RecordKind::kItem,
                 record_);
    return FlushIfFull();
  }

  absl::Status FlushIfFull() {
    if (block_.size() < kBlockBytes) return absl::OkStatus();
    absl::Status status = sink_(block_);
    block_.clear();
    return status;
  }

  Store& store_;
  const BlockSink sink_;
  const int64_t wall_micros_;
  const GraphLock& graph_;
  std::string block_;
  ItemRecord record_;
};

}  // namespace

absl::StatusOr<int64_t> SaveBlocks(Store& store, int64_t run,
                                   ProgressLog& progress, BlockSink sink) {
  // Read before the lock reads the time, so that the downtime errs long.
  const int64_t wall_micros = store.clock.WallMicros();
  const GraphLock graph(store);
  return Saver(store, graph, wall_micros, sink).Run(run, progress);
}

}  // namespace depcache::storage::snapshot
