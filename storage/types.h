#ifndef DEPCACHE_STORAGE_TYPES_H_
#define DEPCACHE_STORAGE_TYPES_H_

// What goes into and comes out of Cache. Views in a request need to last only
// for the call. A zero duration means "none".

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "storage/base/clock.h"
#include "storage/base/names.h"

namespace depcache::storage {

using Names = absl::Span<const std::string_view>;

// Runs exactly once, before the call returns or later on another thread.
// It must not block.
template <typename T>
using Callback = std::function<void(absl::StatusOr<T>)>;

// A TTL with which an item is dead as soon as it is stored or touched.
inline constexpr Duration kAlreadyExpired = Duration::min();

// Makes an item's new value from its old one. Runs under a lock.
using Editor = absl::FunctionRef<absl::StatusOr<std::string>(std::string_view)>;

// Names a client that keeps copies. Zero means none.
using HolderId = uint64_t;

struct ReadOptions {
  Duration max_staleness{};
  // Dates fill tokens this much earlier.
  Duration source_age{};
  // Asks for a hold on each live hit.
  HolderId holder = 0;
};

struct GetOptions {
  Duration max_staleness{};
  Duration lease{};
  Duration source_age{};
  HolderId holder = 0;
};

// The answer for one key. Its views last only while the visitor runs.
struct Lookup {
  bool found = false;
  bool stale = false;
  bool lease_granted = false;
  uint32_t flags = 0;
  Version version = 0;
  std::string_view value{};
  // Set on a miss and on a stale hit.
  std::string_view fill_token{};
  // For a caller that asked for a lease: waiting for a fill is of no use.
  bool fill_failed = false;
  // Not zero if the holder may keep a copy: until it is recalled, and for no
  // longer than `hold_time`.
  uint64_t hold = 0;
  Duration hold_time{};
};

// May run under a lock: it copies what it needs and does not call the cache.
using LookupVisitor = absl::FunctionRef<void(const Lookup&)>;
// The same for a batch, which stops when it returns false.
using BatchVisitor = absl::FunctionRef<bool(const Lookup&)>;

struct Dependency {
  std::string_view key;
  // Zero means the current one.
  Version version = 0;
};
using Dependencies = absl::Span<const Dependency>;

enum class SetMode { kAlways, kAdd, kReplace };

struct SetRequest {
  std::string_view key{};
  std::string_view value{};
  Duration ttl{};
  Names tags{};
  Dependencies depends_on{};
  SetMode mode = SetMode::kAlways;
  // Zero means no check.
  Version if_version = 0;
  std::string_view fill_token{};
  uint32_t flags = 0;
  // Lets `if_version` also be what Cache::Access showed: the version of an
  // outdated item, or the id of the lease on a missing one. That id then serves
  // as a fill token.
  bool after_access = false;
};

enum class SetOutcome {
  kStored,
  kExists,
  kNotFound,
  kVersionMismatch,
  kStaleFill,
  kDependencyMissing,
};

struct SetResult {
  SetOutcome outcome = SetOutcome::kStored;
  // Of the stored item; zero for a refusal.
  Version version = 0;
  // For a refusal: the key, tag or namespace that caused it, where known.
  std::string detail{};
};

// How stale each version of a query may be.
struct Tolerances {
  Tolerances() = default;
  // NOLINTNEXTLINE(google-explicit-constructor): one for all is the usual case.
  Tolerances(Duration for_all) : all(for_all) {}

  Duration OfTag(size_t i) const { return tags.empty() ? all : tags[i]; }
  Duration OfNamespace(size_t i) const {
    return namespaces.empty() ? all : namespaces[i];
  }

  Duration all{};
  // Each is empty, or has one for each name in place of `all`.
  std::vector<Duration> tags;
  std::vector<Duration> namespaces;
};

// In the order asked for.
struct Versions {
  std::vector<Version> tags;
  std::vector<Version> namespaces;
};

// Which part of a two-dimensional key a query fixes.
enum class Axis { kFirst, kSecond };

struct DimensionQuery {
  Axis axis = Axis::kFirst;
  std::string_view part{};
  // Zero means kDefaultPageSize.
  int64_t page_size = 0;
  std::string_view page_token{};
};

struct DimensionPage {
  std::vector<std::string> matches;
  // Empty on the last page.
  std::string next_page_token;
};

// Why an item left the cache.
enum class Cause : uint8_t {
  kExpired,
  kEvicted,
  kDeleted,
  kOverwritten,
  kTag,
  kNamespace,
  kFlush,
  kDependency,
};
inline constexpr size_t kCauseCount = 8;

// What the memory budget is spent on.
enum class MemoryKind : uint8_t {
  kItems,
  kIndex,
  kTags,
  kNamespaces,
  kGraph,
  kDimensions,
  kLeases,
  kHolds,
};
inline constexpr size_t kMemoryKindCount = 8;

struct DiskStats {
  // False from a failed write until one succeeds.
  bool healthy = true;
  int64_t syncs = 0;
  int64_t write_errors = 0;
};

// As NearStats in cache.proto.
struct NearStats {
  Duration timeout{};
  int64_t holders = 0;
  int64_t holds = 0;
  int64_t recalls = 0;
  int64_t timeouts = 0;
  int64_t waits = 0;
  Duration wait_time{};
  int64_t refused_holds = 0;
};

// Counts run from the start of the process.
struct Stats {
  // Includes dead items that are not reclaimed yet.
  int64_t items = 0;
  // Records of evicted items that still have dependents.
  int64_t evicted_records = 0;
  int64_t tags = 0;
  int64_t edges = 0;
  int64_t leases = 0;
  // Whether deaths are still being pushed down the graph. Reads are exact
  // either way.
  bool cascading = false;

  int64_t memory_bytes = 0;
  int64_t memory_limit_bytes = 0;
  // Held beyond `memory_bytes` until the items in it are packed more tightly.
  int64_t fragmented_bytes = 0;
  // Indexed by MemoryKind.
  std::array<int64_t, kMemoryKindCount> memory_by_kind{};

  // Includes stale hits.
  int64_t hits = 0;
  int64_t stale_hits = 0;
  int64_t misses = 0;
  int64_t sets = 0;
  int64_t refused_fills = 0;
  int64_t tag_invalidations = 0;
  int64_t namespace_invalidations = 0;
  int64_t flushes = 0;
  // Indexed by Cause. An item counts when it is reclaimed.
  std::array<int64_t, kCauseCount> deaths{};

  DiskStats disk;
  NearStats near;
  Duration uptime{};

  int64_t memory(MemoryKind kind) const {
    return memory_by_kind[static_cast<size_t>(kind)];
  }
  int64_t died(Cause cause) const { return deaths[static_cast<size_t>(cause)]; }
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_TYPES_H_
