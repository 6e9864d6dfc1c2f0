#ifndef DEPCACHE_STORAGE_MEMORY_GRAPH_CAPABILITY_H_
#define DEPCACHE_STORAGE_MEMORY_GRAPH_CAPABILITY_H_

#include "absl/base/thread_annotations.h"

namespace depcache::storage {

// The graph's lock, as clang's -Wthread-safety knows it. An annotation has to
// name its lock, and a node has no pointer to its store, so all annotations
// name this stand-in, which GraphLock holds along with the store's mutex. The
// analysis therefore cannot tell one store's lock from another's.
struct ABSL_LOCKABLE GraphCapability{};
inline constexpr GraphCapability kGraphLock;

}  // namespace depcache::storage

#define DEPCACHE_REQUIRES_GRAPH \
  ABSL_EXCLUSIVE_LOCKS_REQUIRED(::depcache::storage::kGraphLock)

#endif  // DEPCACHE_STORAGE_MEMORY_GRAPH_CAPABILITY_H_
