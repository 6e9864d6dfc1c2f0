#include "storage/memory/alloc/page_source.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <utility>

namespace depcache::storage {
namespace {

constexpr size_t kResidentPagesKept = 16;
constexpr size_t kHugePageBytes = size_t{2} << 20;
constexpr size_t kLargestMapping = size_t{32} << 20;
constexpr size_t kLargeCacheBytes = size_t{256} << 20;

}  // namespace

// Huge pages spare a TLB miss on each read, but are resident whole. So a small
// cache goes longer without them.
PageSource::PageSource(size_t max_bytes)
    : small_page_bytes_(max_bytes < kLargeCacheBytes ? kLargestMapping
                                                     : 2 * kHugePageBytes) {}

PageSource::~PageSource() {
  for (const auto& [start, mapping] : mappings_) {
    ASAN_UNPOISON_MEMORY_REGION(start, mapping.bytes);
    munmap(start, mapping.bytes);
  }
}

void* PageSource::Take() {
  const Lock lock(mutex_);
  if (resident_.empty() && absent_.empty()) Map();
  std::vector<void*>& pages = resident_.empty() ? absent_ : resident_;
  void* page = pages.back();
  pages.pop_back();
  return page;
}

void PageSource::Return(void* page) {
  {
    const Lock lock(mutex_);
    if (resident_.size() < kResidentPagesKept) return resident_.push_back(page);
    // Or the kernel would fill the hole again to make a huge page.
    auto& [start, mapping] =
        *std::prev(mappings_.upper_bound(static_cast<char*>(page)));
    if (std::exchange(mapping.huge_pages, false))
      madvise(start, mapping.bytes, MADV_NOHUGEPAGE);
  }
  madvise(page, kPageBytes, MADV_DONTNEED);
  const Lock lock(mutex_);
  absent_.push_back(page);
}

void PageSource::Map() {
  const size_t bytes =
      std::clamp(mapped_bytes_, kHugePageBytes, kLargestMapping);
  // With room to align it.
  const Mapping mapping{bytes + kHugePageBytes,
                        mapped_bytes_ >= small_page_bytes_};
  void* memory = mmap(nullptr, mapping.bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) {
    std::perror("depcache cannot map memory");
    std::abort();
  }
  madvise(memory, mapping.bytes,
          mapping.huge_pages ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  char* const start = static_cast<char*>(memory);
  mappings_.emplace(start, mapping);
  mapped_bytes_ += bytes;
  char* const first =
      start + -reinterpret_cast<uintptr_t>(start) % kHugePageBytes;
  for (size_t offset = bytes; offset > 0;)
    absent_.push_back(first + (offset -= kPageBytes));
}

}  // namespace depcache::storage
