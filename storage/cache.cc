#include "storage/cache.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/holds/marker.h"
#include "storage/invalidator.h"
#include "storage/limits.h"
#include "storage/memory/entry.h"
#include "storage/memory/invariants.h"
#include "storage/memory/ops/access.h"
#include "storage/memory/ops/dependencies.h"
#include "storage/memory/ops/dimension_query.h"
#include "storage/memory/ops/hold.h"
#include "storage/memory/ops/inspect.h"
#include "storage/memory/ops/leases.h"
#include "storage/memory/ops/reads.h"
#include "storage/memory/ops/set.h"
#include "storage/memory/ops/writes.h"
#include "storage/memory/reclaim/eviction.h"
#include "storage/memory/reclaim/reclaimer.h"
#include "storage/observe/observer.h"
#include "storage/remote_edges.h"
#include "storage/snapshot/warm_restart.h"
#include "storage/versions/version_store.h"

namespace depcache::storage {
namespace {

absl::Status CheckOptions(const Options& options) {
  if (options.memory_bytes < kMinMemoryBytes ||
      options.memory_bytes > kMaxMemoryBytes) {
    return absl::InvalidArgumentError(absl::StrCat(
        "memory is ", options.memory_bytes, " bytes; the limit is ",
        kMinMemoryBytes >> 10, " KiB to ", kMaxMemoryBytes >> 40, " TiB"));
  }
  if (options.max_value_bytes > kValueBytesCeiling) {
    return absl::InvalidArgumentError(absl::StrCat(
        "max-value-size is ", options.max_value_bytes, " bytes; the limit is ",
        kValueBytesCeiling >> 20, " MiB"));
  }
  return absl::OkStatus();
}

}  // namespace

struct Cache::Parts {
  explicit Parts(Options given)
      : options(std::move(given)), opened(options.clock->Now()) {}

  const Options options;
  const Instant opened;
  Counter counter;
  std::unique_ptr<VersionStore> versions;
  Store store{options, counter};
  RemoteEdges remote{store};
  Observer observer{store};
  Sweeper sweeper{store};
  Reclaimer reclaimer{store, sweeper};
  std::unique_ptr<Invalidator> invalidator;
  std::optional<ExternalVersions> external;
  bool closed = false;
};

absl::StatusOr<std::unique_ptr<Cache>> Cache::Open(Options options) {
  DEPCACHE_RETURN_IF_ERROR(CheckOptions(options));
  auto parts = std::make_unique<Parts>(std::move(options));
  auto versions = VersionStore::Open(parts->options, parts->counter);
  if (!versions.ok()) return versions.status();
  parts->versions = *std::move(versions);
  const absl::StatusOr<Duration> earlier_timeout =
      MarkHolds(parts->options, parts->versions->run().number == 1);
  if (!earlier_timeout.ok()) return earlier_timeout.status();
  parts->store.holds.Start(*earlier_timeout);
  parts->invalidator = std::make_unique<Invalidator>(
      parts->store, parts->sweeper, *parts->versions, parts->observer);
  parts->external.emplace(parts->store, *parts->invalidator, *parts->versions);
  snapshot::Load(parts->store, *parts->versions);
  parts->store.checkpoints.Mark();
  if (parts->options.background_reclaim) parts->reclaimer.Start();
  return std::unique_ptr<Cache>(new Cache(std::move(parts)));
}

Cache::Cache(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}

// The callbacks of both use the other parts.
Cache::~Cache() {
  parts_->store.holds.Abandon();
  parts_->versions->Close().IgnoreError();
}

absl::Status Cache::Close() {
  if (std::exchange(parts_->closed, true)) return absl::OkStatus();
  parts_->reclaimer.Stop();
  if (parts_->store.holds.Stop()) UnmarkHolds(parts_->options);
  parts_->store.holds.Abandon();
  snapshot::Save(parts_->store, *parts_->versions);
  return parts_->versions->Close();
}

absl::Status Cache::Get(std::string_view key, const GetOptions& options,
                        LookupVisitor visit) {
  parts_->observer.key_uses.Count(key);
  return GetItem(parts_->store, key, options, visit);
}

absl::Status Cache::BatchGet(Names keys, const ReadOptions& options,
                             BatchVisitor visit) {
  parts_->observer.key_uses.Count(keys);
  return GetItems(parts_->store, keys, options, visit);
}

absl::Status Cache::GetAndTouch(std::string_view key, Duration ttl,
                                LookupVisitor visit) {
  parts_->observer.key_uses.Count(key);
  return GetAndTouchItem(parts_->store, key, ttl, visit);
}

absl::Status Cache::Access(std::string_view key, const AccessOptions& options,
                           AccessVisitor visit) {
  parts_->observer.key_uses.Count(key);
  return AccessItem(parts_->store, key, options, visit);
}

ScanCursor Cache::Scan(ScanCursor from, size_t count, ScanVisitor visit) {
  return ScanItems(parts_->store, from, count, visit);
}

void Cache::Prefetch(Names keys) { PrefetchItems(parts_->store, keys); }

size_t Cache::ValueBytes(Names keys, Duration max_staleness) {
  return SumValueBytes(parts_->store, keys, max_staleness);
}

absl::StatusOr<SetResult> Cache::Set(const SetRequest& request) {
  parts_->observer.key_uses.Count(request.key);
  return SetItem(parts_->store, request);
}

absl::StatusOr<bool> Cache::Delete(std::string_view key) {
  return DeleteItem(parts_->store, key);
}

absl::StatusOr<bool> Cache::Touch(std::string_view key, Duration ttl) {
  return TouchItem(parts_->store, key, ttl);
}

absl::StatusOr<std::optional<int64_t>> Cache::Increment(std::string_view key,
                                                        int64_t delta) {
  parts_->observer.key_uses.Count(key);
  return IncrementItem(parts_->store, key, delta);
}

absl::StatusOr<bool> Cache::Edit(std::string_view key, Editor edit) {
  const absl::StatusOr<EditResult> result = Edit(key, {}, edit);
  if (!result.ok()) return result.status();
  return result->outcome == SetOutcome::kStored;
}

absl::StatusOr<EditResult> Cache::Edit(std::string_view key,
                                       const EditOptions& options,
                                       Editor edit) {
  parts_->observer.key_uses.Count(key);
  return EditItem(parts_->store, key, options, edit);
}

absl::StatusOr<SetOutcome> Cache::DeleteIf(std::string_view key,
                                           Version if_version) {
  return DeleteItemIf(parts_->store, key, if_version);
}

absl::StatusOr<bool> Cache::ReleaseLease(std::string_view key,
                                         std::string_view fill_token,
                                         bool failed) {
  return GiveUpLease(parts_->store, key, fill_token, failed);
}

absl::StatusOr<bool> Cache::ExtendLease(std::string_view key,
                                        std::string_view fill_token,
                                        Duration length) {
  return ProlongLease(parts_->store, key, fill_token, length);
}

absl::Status Cache::AddDependency(std::string_view key,
                                  Dependencies depends_on) {
  return AddEdges(parts_->store, key, depends_on);
}

absl::Status Cache::AddTag(std::string_view key, Names tags) {
  return TagItem(parts_->store, key, tags);
}

void Cache::InvalidateTags(Names tags, Duration grace, Callback<Version> done) {
  parts_->invalidator->Invalidate(Scope::kTag, tags, grace, std::move(done));
}

void Cache::InvalidateNamespaces(Names namespaces, Duration grace,
                                 Callback<Version> done) {
  parts_->invalidator->Invalidate(Scope::kNamespace, namespaces, grace,
                                  std::move(done));
}

void Cache::Flush(Callback<Version> done) {
  parts_->invalidator->Invalidate(Scope::kEverything, {}, {}, std::move(done));
}

void Cache::GetVersions(Names tags, Names namespaces, Tolerances max_staleness,
                        Callback<Versions> done) {
  parts_->invalidator->GetVersions(tags, namespaces, std::move(max_staleness),
                                   std::move(done));
}

absl::StatusOr<DimensionPage> Cache::QueryDimension(
    const DimensionQuery& query) {
  return ListDimension(parts_->store, query);
}

absl::StatusOr<Inspection> Cache::Inspect(const InspectQuery& query) {
  return InspectKey(parts_->store, query);
}

Stats Cache::GetStats() const {
  Stats stats;
  parts_->store.AddTo(stats);
  parts_->invalidator->AddTo(stats);
  stats.uptime = parts_->options.clock->Now() - parts_->opened;
  return stats;
}

Observer& Cache::observer() { return parts_->observer; }

const Options& Cache::options() const { return parts_->options; }

Holds& Cache::holds() { return parts_->store.holds; }

absl::Status Cache::NoteUsed(HolderId holder,
                             absl::Span<const uint64_t> holds) {
  return MarkHeldItemsUsed(parts_->store, holder, holds);
}

ExternalVersions& Cache::external() { return *parts_->external; }

RemoteEdges& Cache::remote() { return parts_->remote; }

void Cache::Reclaim() {
  parts_->store.holds.Expire();
  parts_->reclaimer.Drain();
}

void Cache::Evict(std::string_view key) {
  {
    Entry entry(parts_->store, Hashed(key));
    if (entry.item() != nullptr) entry.Evict();
  }
  // A ghost can be larger than a tiny item.
  MakeRoom(parts_->store);
}

absl::Status Cache::CheckInvariants() {
  const Lock lock(parts_->sweeper.mutex());
  const Lock compaction(parts_->store.compactor.mutex());
  return CheckStore(parts_->store);
}

}  // namespace depcache::storage
