#include "storage/snapshot/loader.h"

#include <utility>
#include <vector>

#include "storage/memory/ops/write_checks.h"

namespace depcache::storage::snapshot {
namespace {

Duration DowntimeSince(const Header& header, const Clock& clock, Instant now) {
  if (!header.clock_origin.empty() && header.clock_origin == clock.Origin() &&
      now >= header.saved_at) {
    return now - header.saved_at;
  }
  int64_t micros = 0;
  int64_t nanos = 0;
  const bool known = !__builtin_sub_overflow(clock.WallMicros(),
                                             header.wall_micros, &micros) &&
                     !__builtin_mul_overflow(micros, 1000, &nanos) &&
                     nanos >= 0;
  return known ? Duration(nanos) : Duration::max();
}

}  // namespace

Loader::Loader(Store& store, const Header& header)
    : store_(store),
      graph_(store),
      downtime_(DowntimeSince(header, store.clock, graph_.now())) {
  store_.recency.set_now(static_cast<Item::Use>(header.recency_now));
}

absl::Status Loader::AddBlock(std::string_view block) {
  for (ByteReader in(block); !in.empty() && !full_;) {
    const auto kind = static_cast<RecordKind>(in.Fixed<uint8_t>());
    bool valid = false;
    if (kind == RecordKind::kEdges) {
      valid = ReadRecord(in, edges_) && AddEdges();
    } else if (kind == RecordKind::kItem || kind == RecordKind::kGhost) {
      valid = ReadRecord(in, item_) && AddItem(kind == RecordKind::kGhost);
    }
    if (!valid) return absl::DataLossError("a record is malformed");
    full_ = store_.budget.exceeded();
  }
  return absl::OkStatus();
}

Instant Loader::ExpiryOf(Duration ttl) const {
  if (ttl == Duration::zero()) return kNever;
  return ttl <= downtime_ ? graph_.now() : After(graph_.now(), ttl - downtime_);
}

bool Loader::AddItem(bool ghost) {
  const Instant expires = ExpiryOf(item_.ttl);
  // The ghost of an item that is left out still guards its dependents, and
  // takes them along if it has expired.
  if (!ghost && (expires <= graph_.now() ||
                 !CheckFits(store_, item_.key.size(), item_.value.size(),
                            item_.tags.size())
                      .ok())) {
    return true;
  }
  absl::StatusOr<TagRefs> tags = InternTags(store_, item_.tags);
  if (!tags.ok() || item_.version > store_.counter.last()) return false;
  Ref<Item> item = Item::Make(store_.heap, item_.key, item_.value, item_.flags,
                              *std::move(tags));
  item->set_version(item_.version);
  item->set_use(static_cast<Item::Use>(item_.use));
  item->set_expires(expires);
  if (ghost) item->set_ghost();

  const Hashed key(item_.key);
  Shard& shard = store_.shards[key];
  {
    const Lock lock(shard.mutex);
    Item* const old = shard.items.Find(key);
    if (old != nullptr) {
      if (ghost || !old->is_ghost()) return false;
      graph_->Rebind(*old->node(), *item);
    }
    shard.SweepBy(expires);
    shard.items.Swap(key, old, std::move(item));
  }
  if (ghost) {
    graph_->Pin(key);
  } else {
    ++loaded_;
  }
  return true;
}

bool Loader::AddEdges() {
  Node* const dependent = graph_->Find(Hashed(edges_.key));
  if (dependent == nullptr || !dependent->dependencies.empty()) return false;
  std::vector<Node*> dependencies;
  for (const std::string_view key : edges_.dependencies) {
    Node* const dependency = graph_->Find(Hashed(key));
    if (dependency == nullptr || dependency == dependent) return false;
    dependencies.push_back(dependency);
  }
  graph_->DropKnown(nullptr, dependencies);
  graph_->Connect(*dependent, dependencies);
  return true;
}

}  // namespace depcache::storage::snapshot
