#include "storage/memory/alloc/large_objects.h"

#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <new>

#include "storage/memory/alloc/budget.h"

// Null unless the program has jemalloc.
extern "C" [[gnu::weak]] int mallctl(const char* name, void* old_value,
                                     size_t* old_length, void* new_value,
                                     size_t new_length);

namespace depcache::storage {
namespace {

// jemalloc keeps freed memory for a while, in case it is asked for again. When
// small items replace large ones, it is not, and a quick writer fills the
// heap's pages meanwhile. So once the large objects have shrunk by a share of
// their peak, that memory goes back at once.
constexpr size_t kShrinkageShare = 16;
constexpr size_t kLeastShrinkage = size_t{4} << 20;
constexpr const char* kPurgeAllArenas = "arena.4096.purge";

// Of the whole process, like the allocator.
std::atomic<size_t> large_bytes = 0;
// Since the last purge. A lost race only moves the next one a little.
std::atomic<size_t> peak_large_bytes = 0;

}  // namespace

void* AllocateLarge(size_t bytes) {
  if (const size_t total = large_bytes += bytes; total > peak_large_bytes)
    peak_large_bytes = total;
  char* const object = static_cast<char*>(::operator new(bytes));
  if (bytes <= kLargestUntrimmedBytes) return object;
  // The rest of the size class may be resident from an earlier use.
  const auto page = static_cast<size_t>(getpagesize());
  const size_t rest =
      bytes + -(reinterpret_cast<uintptr_t>(object) + bytes) % page;
  const size_t usable = malloc_usable_size(object);
  if (usable >= rest + page) {
    madvise(object + rest, (usable - rest) / page * page, MADV_DONTNEED);
  }
  return object;
}

void FreeLarge(void* object, size_t bytes) {
  ::operator delete(object);
  const size_t total = large_bytes -= bytes;
  size_t peak = peak_large_bytes;
  if (total + std::max(peak / kShrinkageShare, kLeastShrinkage) < peak &&
      peak_large_bytes.compare_exchange_strong(peak, total) &&
      mallctl != nullptr) {
    mallctl(kPurgeAllArenas, nullptr, nullptr, nullptr, 0);
  }
}

}  // namespace depcache::storage
