#ifndef DEPCACHE_STORAGE_REMOTE_EDGES_H_
#define DEPCACHE_STORAGE_REMOTE_EDGES_H_

// For a cache with partitions, each of which some other cache may hold.
//
// An edge between two partitions is *remote*, even while one cache holds both.
// No death travels along it. So before any call acts on an item that has a
// remote ancestor, the caller checks that ancestor with its owner, and tells
// this cache what it has found.

#include <compare>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "storage/base/fate.h"
#include "storage/base/names.h"

namespace depcache::storage {

// Names one item for good, since no version is given out twice.
struct ItemId {
  std::string key;
  Version version = 0;

  auto operator<=>(const ItemId&) const = default;
};

// Orders the beginnings of calls. What one call has found out also serves the
// calls with an earlier ticket, because it asked after they began.
using Ticket = uint64_t;
// Later than any call's, so nothing counts as checked.
inline constexpr Ticket kLastTicket = UINT64_MAX;

// What an item's owner is asked.
struct Question {
  ItemId item;
  // The item is about to get a remote dependent. It must then have its value,
  // and version zero means the current one.
  bool new_edge = false;

  auto operator<=>(const Question&) const = default;
};

// What the owner knows by itself.
struct Standing {
  Version version = 0;
  // Fresh for a live item, whatever its TTL.
  Fate fate = Fate::Dead();
  // The item is no more live than these, its nearest remote ancestors.
  std::vector<ItemId> rests_on{};
};

// What a check has found, for one Set or AddDependency.
struct RemoteInputs {
  Ticket ticket = 0;
  // The versions of the remote dependencies that are live, by how the call
  // names them.
  std::map<ItemId, Version> live{};
  // The ancestors that the dependencies have in the key's own partition, by way
  // of another.
  std::vector<ItemId> returns{};
};

struct Store;

// Thread-safe.
class RemoteEdges {
 public:
  explicit RemoteEdges(Store& store) : store_(store) {}

  // For the cache that holds the dependent.

  // Whether any item here may have a remote ancestor.
  bool any() const;
  // Whether the item or ghost of `key`, which is in `partition`, has one. Costs
  // one load if no item of that partition has.
  bool HasRemoteAncestor(size_t partition, std::string_view key) const;
  Ticket TakeTicket();
  // The key's nearest remote ancestors that no call has checked for `ticket`.
  std::vector<ItemId> Unchecked(std::string_view key, Ticket ticket);
  // Passes `fate`, which includes that of all its ancestors, on to whatever
  // depends on `item` here. `ticket` was taken before anything was asked.
  void Learn(const ItemId& item, Fate fate, Ticket ticket);
  // Runs one Set or AddDependency. Outside this, a remote dependency counts as
  // missing. Requires: no other call on a key is running.
  void WithInputs(const RemoteInputs& inputs, absl::FunctionRef<void()> write);
  // Whether a plain Get would hit. Not counted as a use.
  bool IsLive(std::string_view key);
  // Up to `limit` of the items here that have a remote edge to `item`.
  std::vector<ItemId> DependentsOf(const ItemId& item, size_t limit);

  // For the cache that holds the dependency.

  // An item that takes a new edge leaves a ghost when it is evicted, and each
  // question counts as a use of that ghost.
  Standing Answer(const Question& question);

 private:
  Store& store_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_REMOTE_EDGES_H_
