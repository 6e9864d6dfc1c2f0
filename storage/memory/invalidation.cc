#include "storage/memory/invalidation.h"

#include "storage/memory/eviction.h"

namespace depcache::storage {

void InvalidateInMemory(Store& store, Sweeper& sweeper, Scope scope,
                        absl::Span<const std::string> names, Duration grace) {
  if (scope == Scope::kEverything) {
    const GraphLock graph(store);
    graph->Invalidate(scope, {}, graph.now(), grace);
  }
  for (const std::string& name : names) {
    {
      const GraphLock graph(store);
      graph->Invalidate(scope, name, graph.now(), grace);
    }
    // A caller that adds namespace stamps faster than the background retires
    // them sweeps too, one item for each byte or so, which bounds their memory.
    if (scope == Scope::kNamespace && store.stamps.crowded()) {
      for (size_t done = 0; done <= name.size(); done += Sweeper::kStepSize) {
        sweeper.Step();
      }
    }
    MakeRoom(store);
  }
}

}  // namespace depcache::storage
