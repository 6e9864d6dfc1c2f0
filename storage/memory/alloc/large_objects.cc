#include "storage/memory/alloc/large_objects.h"

#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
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
// value sizes shift it is not, and a quick writer takes as much new memory
// meanwhile. So once the bytes that were freed, and not asked for again in
// about the same size, pass a share of those in use, they go back at once.
constexpr int64_t kUnwantedShare = 32;
constexpr int64_t kLeastUnwanted = int64_t{4} << 20;
constexpr const char* kPurgeAllArenas = "arena.4096.purge";

// These are of the whole process, like the allocator. A lost race only moves
// the next purge a little.
std::atomic<int64_t> large_bytes = 0;
// Since the last purge, by power of two.
std::array<std::atomic<int64_t>, 32> unwanted_bytes;

std::atomic<int64_t>& UnwantedLike(size_t bytes) {
  return unwanted_bytes[std::bit_width(bytes) % unwanted_bytes.size()];
}

}  // namespace

void* AllocateLarge(size_t bytes) {
  const auto size = static_cast<int64_t>(bytes);
  large_bytes += size;
  std::atomic<int64_t>& unwanted = UnwantedLike(bytes);
  unwanted = std::max<int64_t>(unwanted - size, 0);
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
  const auto size = static_cast<int64_t>(bytes);
  const int64_t in_use = large_bytes -= size;
  UnwantedLike(bytes) += size;
  int64_t unwanted = 0;
  for (const std::atomic<int64_t>& each : unwanted_bytes) unwanted += each;
  // The next write may well want this one back.
  if (unwanted - size <= std::max(in_use / kUnwantedShare, kLeastUnwanted))
    return;
  for (std::atomic<int64_t>& each : unwanted_bytes) each = 0;
  if (mallctl != nullptr)
    mallctl(kPurgeAllArenas, nullptr, nullptr, nullptr, 0);
}

}  // namespace depcache::storage
