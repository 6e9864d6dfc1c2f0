#ifndef DEPCACHE_STORAGE_MEMORY_OPS_DEPENDENCIES_H_
#define DEPCACHE_STORAGE_MEMORY_OPS_DEPENDENCIES_H_

// The rules for adding edges, shared by Set and AddDependency.

#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "storage/memory/store.h"
#include "storage/types.h"

namespace depcache::storage {

// Checks the arguments alone.
absl::Status CheckDependencies(std::string_view key, Dependencies depends_on);

// Whether an edge between the two would be remote.
inline bool IsRemote(const Store& store, std::string_view key,
                     std::string_view dependency) {
  const auto partition_of = store.options.partition_of;
  return partition_of != nullptr &&
         partition_of(key) != partition_of(dependency);
}

// The items that a request names as dependencies. They cannot change while the
// graph's lock is held.
struct Inputs {
  // The first that is not live, or not at the version named; else null.
  const Dependency* missing = nullptr;
  // Of each one, in order; null if it is not stored, or at another version.
  std::vector<Node*> nodes;
};
Inputs PinInputs(const Store& store, const GraphLock& graph,
                 std::string_view key,
                 Dependencies depends_on) DEPCACHE_REQUIRES_GRAPH;

// FAILED_PRECONDITION, with `problem` and the path, if any of `inputs` depends
// on `node` at any depth.
absl::Status CheckNoCycle(const Store& store, const GraphLock& graph,
                          Node& node, absl::Span<Node* const> inputs,
                          std::string_view problem) DEPCACHE_REQUIRES_GRAPH;

// NOT_FOUND for a call that needs a live key.
absl::Status NotLiveError(std::string_view role, std::string_view key);

absl::Status AddEdges(Store& store, std::string_view key,
                      Dependencies depends_on);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_OPS_DEPENDENCIES_H_
