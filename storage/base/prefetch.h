#ifndef DEPCACHE_STORAGE_BASE_PREFETCH_H_
#define DEPCACHE_STORAGE_BASE_PREFETCH_H_

#include <cstddef>

namespace depcache::storage {

inline constexpr size_t kCacheLineBytes = 64;

// Starts to fetch `lines` of memory, whose address need not be valid.
//
// A locked instruction waits until the addresses before it are translated, so
// fetches overlap only if no lock is taken between them.
inline void Fetch(const void* address, size_t lines = 1) {
  for (size_t line = 0; line < lines; ++line) {
    __builtin_prefetch(static_cast<const char*>(address) +
                       line * kCacheLineBytes);
  }
  // Or GCC drops the calls of a function that does nothing else.
  asm volatile("");
}

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_PREFETCH_H_
