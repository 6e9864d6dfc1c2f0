#ifndef DEPCACHE_STORAGE_MEMORY_ALLOC_LARGE_OBJECTS_H_
#define DEPCACHE_STORAGE_MEMORY_ALLOC_LARGE_OBJECTS_H_

// The objects that get no chunk in the heap. They come from the general
// allocator. Thread-safe.

#include <cstddef>

namespace depcache::storage {

void* AllocateLarge(size_t bytes);
void FreeLarge(void* object, size_t bytes);

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ALLOC_LARGE_OBJECTS_H_
