#ifndef DEPCACHE_STORAGE_BASE_PREFETCH_H_
#define DEPCACHE_STORAGE_BASE_PREFETCH_H_

#include <cstddef>

namespace depcache::storage {

// Starts to fetch `bytes` of memory, whose address need not be valid.
inline void Fetch(const void* address, size_t bytes = 1) {
  constexpr size_t kLineBytes = 64;
  const auto* const start = static_cast<const char*>(address);
  for (size_t at = 0; at < bytes - 1; at += kLineBytes)
    __builtin_prefetch(start + at);
  __builtin_prefetch(start + (bytes - 1));
  // Or GCC drops the calls of a function that does nothing else.
  asm volatile("");
}

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_PREFETCH_H_
