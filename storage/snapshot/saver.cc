#include "storage/snapshot/saver.h"

#include <algorithm>
#include <deque>
#include <string>

#include "common/status_macros.h"
#include "storage/snapshot/hottest_first.h"
#include "storage/snapshot/records.h"

namespace depcache::storage::snapshot {
namespace {

constexpr size_t kBlockBytes = size_t{256} << 10;

class Saver {
 public:
  Saver(Store& store, const GraphLock& graph, int64_t wall_micros,
        BlockSink sink) DEPCACHE_REQUIRES_GRAPH : store_(store),
                                                  sink_(sink),
                                                  wall_micros_(wall_micros),
                                                  graph_(graph) {
    graph_->Settle(graph_.now());
    graph_->search().Begin();
    // Room for any record, as growing would hold two copies of a large one.
    // Only what is written takes memory.
    block_.reserve(2 * kBlockBytes + std::min(store.options.max_value_bytes,
                                              store.budget.limit()));
  }

  absl::StatusOr<int64_t> Run(int64_t run,
                              ProgressLog& progress) DEPCACHE_REQUIRES_GRAPH {
    HottestFirst items(store_, graph_.now());
    const int64_t total = items.size();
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
      const Item& item = *items.Next();
      if (item.node() != nullptr) {
        DEPCACHE_RETURN_IF_ERROR(AddAncestry(*item.node()));
      }
      DEPCACHE_RETURN_IF_ERROR(AddItem(item));
    }
    if (!block_.empty()) DEPCACHE_RETURN_IF_ERROR(sink_(block_));
    return total;
  }

 private:
  // Adds the ghosts of `node` and its ancestors, then their edges, leaving out
  // those added before. In a settled graph a live node's ancestors are all
  // live.
  absl::Status AddAncestry(Node& node) DEPCACHE_REQUIRES_GRAPH {
    if (!graph_->search().Visit(node)) return absl::OkStatus();
    std::deque<const Node*>& nodes = ancestry_;
    nodes.assign(1, &node);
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
  // A vector would take twice the memory while it grows.
  std::deque<const Node*> ancestry_;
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
