#ifndef DEPCACHE_STORAGE_CACHE_H_
#define DEPCACHE_STORAGE_CACHE_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "storage/external_versions.h"
#include "storage/inspection.h"
#include "storage/item_access.h"
#include "storage/options.h"
#include "storage/types.h"

namespace depcache::storage {

class Holds;
class Observer;
class RemoteEdges;

// The cache, with every rule and limit. docs/guarantees.md states them.
//
// Thread-safe. Only Open and Close wait for the disk; calls that need it take a
// callback. What a call kills is dead, at every depth of the graph, by the time
// it returns. A call that fails or is refused changes nothing, except that an
// invalidation which ends UNAVAILABLE has taken effect in memory.
//
// Clients may keep copies. A change of a key recalls them, and whoever
// acknowledges it first waits for that: see Holds::AddRecallsOf.
class Cache {
 public:
  static absl::StatusOr<std::unique_ptr<Cache>> Open(Options options);

  // Without Close, saves no items.
  ~Cache();

  // Saves the items, answers the waiting callbacks and releases the data
  // directory. It waits for the holders, for one timeout at most.
  // Requires: no other call is running or starts afterwards.
  absl::Status Close();

  // Calls `visit` once, unless it fails.
  absl::Status Get(std::string_view key, const GetOptions& options,
                   LookupVisitor visit);
  // Calls `visit` for each key in order, unless it fails.
  absl::Status BatchGet(Names keys, const ReadOptions& options,
                        BatchVisitor visit);
  // Get and Touch as one step.
  absl::Status GetAndTouch(std::string_view key, Duration ttl,
                           LookupVisitor visit);
  // A Get that shows more of the item, and also finds an outdated one. Calls
  // `visit` once, under no lock, unless it fails.
  absl::Status Access(std::string_view key, const AccessOptions& options,
                      AccessVisitor visit);
  // Examines about `count` keys, at most kMaxPageSize, and visits those that
  // are live, in no order. Returns where to go on. A scan meets no key twice,
  // and meets each that is live throughout, unless it has a remote ancestor.
  // Not counted as a use.
  ScanCursor Scan(ScanCursor from, size_t count, ScanVisitor visit);
  // Starts to fetch the memory that calls on `keys` will need. Only a hint.
  void Prefetch(Names keys);
  // The bytes of value that BatchGet would return now. Not counted as a use.
  size_t ValueBytes(Names keys, Duration max_staleness);

  absl::StatusOr<SetResult> Set(const SetRequest& request);
  // These two return whether the key was live.
  absl::StatusOr<bool> Delete(std::string_view key);
  absl::StatusOr<bool> Touch(std::string_view key, Duration ttl);
  // The new value, or nothing if the key is not live.
  absl::StatusOr<std::optional<int64_t>> Increment(std::string_view key,
                                                   int64_t delta);

  // As Increment, with any change of the value. Returns whether the key was
  // live.
  absl::StatusOr<bool> Edit(std::string_view key, Editor edit);
  absl::StatusOr<EditResult> Edit(std::string_view key,
                                  const EditOptions& options, Editor edit);
  // Deletes, unless a live or outdated item has another version than a non-zero
  // `if_version`. The outcome is as for an edit.
  absl::StatusOr<SetOutcome> DeleteIf(std::string_view key, Version if_version);

  // These two return whether `fill_token` held the lease on `key`.
  absl::StatusOr<bool> ReleaseLease(std::string_view key,
                                    std::string_view fill_token,
                                    bool failed = false);
  absl::StatusOr<bool> ExtendLease(std::string_view key,
                                   std::string_view fill_token,
                                   Duration length);

  absl::Status AddDependency(std::string_view key, Dependencies depends_on);
  absl::Status AddTag(std::string_view key, Names tags);

  // These three take effect before they return. Once the copies that they
  // killed are gone and the change is on disk, `done` gets the new version,
  // which all the names share.
  void InvalidateTags(Names tags, Duration grace, Callback<Version> done);
  void InvalidateNamespaces(Names namespaces, Duration grace,
                            Callback<Version> done);
  void Flush(Callback<Version> done);

  void GetVersions(Names tags, Names namespaces, Tolerances max_staleness,
                   Callback<Versions> done);

  absl::StatusOr<DimensionPage> QueryDimension(const DimensionQuery& query);

  // Changes neither recency nor statistics.
  absl::StatusOr<Inspection> Inspect(const InspectQuery& query);
  Stats GetStats() const;
  Observer& observer();
  const Options& options() const;

  Holds& holds();
  // Counts the items of those holds as used.
  absl::Status NoteUsed(HolderId holder, absl::Span<const uint64_t> holds);

  ExternalVersions& external();
  // Requires: Options::partitions.
  RemoteEdges& remote();

  // The rest is for tests.

  // Does all pending background work on this thread.
  void Reclaim();
  // Evicts `key` as memory pressure would.
  void Evict(std::string_view key);
  // Checks the internal structures against each other.
  // Requires: no other call is running.
  absl::Status CheckInvariants();

 private:
  struct Parts;

  explicit Cache(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_CACHE_H_
