#include "storage/memory/alloc/heap.h"

#include <algorithm>
#include <new>
#include <utility>
#include <vector>

#include "storage/memory/alloc/budget.h"
#include "storage/memory/alloc/large_objects.h"

namespace depcache::storage {
namespace {

constexpr size_t kGrain = 8;
constexpr size_t kMinChunkBytes = 40;
constexpr size_t kPageHeaderBytes = 64;
constexpr size_t kChunkAreaBytes = Heap::kPageBytes - kPageHeaderBytes;
constexpr size_t kMaxChunkBytes = kChunkAreaBytes / 3 / kGrain * kGrain;

// With fewer than eight to a page, chunk sizes are far apart. They then beat
// the general allocator only where its padding weighs most.
constexpr bool GetsAChunk(size_t bytes) {
  return bytes <= kChunkAreaBytes / 8 / kGrain * kGrain ||
         (bytes > kLargestUnpaddedBytes && bytes <= kMaxChunkBytes);
}

}  // namespace

// At the start of each page. Guarded by its pool's lock.
struct Heap::Page {
  static Page& Of(const void* object) {
    const uintptr_t start =
        reinterpret_cast<uintptr_t>(object) & ~(kPageBytes - 1);
    // NOLINTNEXTLINE(performance-no-int-to-ptr): pages are aligned.
    return *reinterpret_cast<Page*>(start);
  }

  Pool& pool;
  Page* previous = nullptr;
  Page* next = nullptr;
  // Each freed chunk holds the address of the next.
  void* freed = nullptr;
  uint32_t used = 0;
  // The chunks from this one on have never been used, and so are not resident.
  uint32_t untouched = 0;
  std::atomic<bool> evacuating = false;
};

struct Heap::Sizes {
  constexpr Sizes() {
    static_assert(sizeof(Page) <= kPageHeaderBytes);
    size_t grains = 0;
    for (size_t wanted = kMinChunkBytes; grains * kGrain <= kMaxChunkBytes;
         ++count) {
      // As large as it can be without a chunk fewer in a page.
      const size_t size =
          kChunkAreaBytes / (kChunkAreaBytes / wanted) / kGrain * kGrain;
      chunk_bytes[count] = static_cast<uint32_t>(size);
      for (; grains * kGrain <= size; ++grains) pool_by_grains[grains] = count;
      wanted = std::min(size + std::max(kGrain, size / 32 / kGrain * kGrain),
                        kMaxChunkBytes);
    }
  }
  static const Sizes& Get() {
    static constexpr Sizes kSizes;
    return kSizes;
  }
  size_t PoolFor(size_t bytes) const {
    return pool_by_grains[(bytes + kGrain - 1) / kGrain];
  }

  uint8_t count = 0;
  std::array<uint32_t, kMaxPools> chunk_bytes{};
  std::array<uint8_t, kMaxChunkBytes / kGrain + 1> pool_by_grains{};
};

void Heap::Pages::Push(Page& page) {
  page.previous = nullptr;
  page.next = std::exchange(first, &page);
  if (page.next != nullptr) page.next->previous = &page;
}

void Heap::Pages::Remove(Page& page) {
  (page.previous == nullptr ? first : page.previous->next) = page.next;
  if (page.next != nullptr) page.next->previous = page.previous;
}

Heap::Heap(size_t max_bytes) : source_(max_bytes) {
  for (size_t i = 0; i < Sizes::Get().count; ++i) {
    pools_[i].heap = this;
    pools_[i].chunk_bytes = Sizes::Get().chunk_bytes[i];
    pools_[i].chunks_per_page = kChunkAreaBytes / pools_[i].chunk_bytes;
  }
}

size_t Heap::FootprintFor(size_t bytes) {
  return !GetsAChunk(bytes)
             ? Footprint(bytes)
             : Sizes::Get().chunk_bytes[Sizes::Get().PoolFor(bytes)];
}

void* Heap::Allocate(size_t bytes) {
  if (!GetsAChunk(bytes)) return AllocateLarge(bytes);
  Pool& pool = pools_[Sizes::Get().PoolFor(bytes)];
  const Lock lock(pool.mutex);
  size_t free_chunks = pool.free_chunks;
  if (pool.open.first == nullptr) {
    auto* memory = static_cast<char*>(source_.Take());
    ASAN_POISON_MEMORY_REGION(memory + kPageHeaderBytes, kChunkAreaBytes);
    pool.open.Push(*new (memory) Page{pool});
    free_chunks += pool.chunks_per_page;
  }
  Page& page = *pool.open.first;
  void* chunk = page.freed;
  if (chunk == nullptr) {
    chunk = reinterpret_cast<char*>(&page) + kPageHeaderBytes +
            size_t{page.untouched++} * pool.chunk_bytes;
  }
  ASAN_UNPOISON_MEMORY_REGION(chunk, bytes);
  if (chunk == page.freed) page.freed = *static_cast<void**>(chunk);
  if (++page.used == pool.chunks_per_page) pool.open.Remove(page);
  SetFreeChunks(pool, free_chunks - 1);
  return chunk;
}

void Heap::Free(void* object, size_t bytes) {
  if (!GetsAChunk(bytes)) return FreeLarge(object, bytes);
  Page& page = Page::Of(object);
  Pool& pool = page.pool;
  {
    const Lock lock(pool.mutex);
    *static_cast<void**>(object) = std::exchange(page.freed, object);
    ASAN_POISON_MEMORY_REGION(object, pool.chunk_bytes);
    if (page.used-- == pool.chunks_per_page) pool.open.Push(page);
    // The only page with room stays, or each write could make and free one.
    if (page.used > 0 ||
        (pool.free_chunks < pool.chunks_per_page && !page.evacuating)) {
      pool.heap->SetFreeChunks(pool, pool.free_chunks + 1);
      return;
    }
    (page.evacuating ? pool.evacuating : pool.open).Remove(page);
    pool.heap->SetFreeChunks(pool, pool.free_chunks + 1 - pool.chunks_per_page);
  }
  pool.heap->source_.Return(&page);
}

bool Heap::ShouldMove(const void* object, size_t bytes) {
  return GetsAChunk(bytes) &&
         Page::Of(object).evacuating.load(std::memory_order_relaxed);
}

void Heap::BeginEvacuation() {
  std::vector<Page*> pages;
  for (Pool& pool : pools_) {
    const Lock lock(pool.mutex);
    if (pool.free_chunks <= pool.chunks_per_page) continue;
    pages.clear();
    for (Page* page = pool.open.first; page != nullptr; page = page->next) {
      if (page->used > 0) pages.push_back(page);
    }
    const size_t count =
        std::min(pages.size(), (pool.free_chunks - 1) / pool.chunks_per_page);
    std::nth_element(
        pages.begin(), pages.begin() + static_cast<ptrdiff_t>(count),
        pages.end(),
        [](const Page* a, const Page* b) { return a->used < b->used; });
    pages.resize(count);
    for (Page* page : pages) {
      pool.open.Remove(*page);
      pool.evacuating.Push(*page);
      page->evacuating = true;
    }
  }
}

size_t Heap::EndEvacuation() {
  size_t left = 0;
  for (Pool& pool : pools_) {
    const Lock lock(pool.mutex);
    while (Page* page = pool.evacuating.first) {
      pool.evacuating.Remove(*page);
      pool.open.Push(*page);
      page->evacuating = false;
      ++left;
    }
  }
  return left;
}

void Heap::SetFreeChunks(Pool& pool, size_t count) {
  const auto spare = [&](size_t chunks) {
    return chunks <= pool.chunks_per_page ? 0
                                          : (chunks - 1) / pool.chunks_per_page;
  };
  const size_t change = spare(count) - spare(pool.free_chunks);
  if (change != 0) spare_pages_.fetch_add(change, std::memory_order_relaxed);
  pool.free_chunks = count;
}

}  // namespace depcache::storage
