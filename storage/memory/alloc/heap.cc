#include "storage/memory/alloc/heap.h"

#include <algorithm>
#include <new>
#include <utility>
#include <vector>

#include "storage/memory/alloc/budget.h"

namespace depcache::storage {
namespace {

constexpr size_t kGrain = 16;
constexpr size_t kPageHeaderBytes = 64;
constexpr size_t kSlotAreaBytes = Heap::kPageBytes - kPageHeaderBytes;
constexpr size_t kMaxSlotBytes = kSlotAreaBytes / 8 / kGrain * kGrain;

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
  // Each freed slot holds the address of the next.
  void* freed = nullptr;
  uint32_t used = 0;
  // The slots from this one on have never been used, and so are not resident.
  uint32_t untouched = 0;
  std::atomic<bool> evacuating = false;
};

struct Heap::Sizes {
  constexpr Sizes() {
    static_assert(sizeof(Page) <= kPageHeaderBytes);
    size_t grains = 0;
    for (size_t wanted = 3 * kGrain; grains * kGrain <= kMaxSlotBytes;
         ++count) {
      // As large as it can be without a slot fewer in a page.
      const size_t size =
          kSlotAreaBytes / (kSlotAreaBytes / wanted) / kGrain * kGrain;
      slot_bytes[count] = static_cast<uint32_t>(size);
      for (; grains * kGrain <= size; ++grains) pool_by_grains[grains] = count;
      wanted = std::min(size + std::max(kGrain, size / 32 / kGrain * kGrain),
                        kMaxSlotBytes);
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
  std::array<uint32_t, kMaxPools> slot_bytes{};
  std::array<uint8_t, kMaxSlotBytes / kGrain + 1> pool_by_grains{};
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

Heap::Heap() {
  for (size_t i = 0; i < Sizes::Get().count; ++i) {
    pools_[i].heap = this;
    pools_[i].slot_bytes = Sizes::Get().slot_bytes[i];
    pools_[i].slots_per_page = kSlotAreaBytes / pools_[i].slot_bytes;
  }
}

size_t Heap::FootprintFor(size_t bytes) {
  return bytes > kMaxSlotBytes
             ? Footprint(bytes)
             : Sizes::Get().slot_bytes[Sizes::Get().PoolFor(bytes)];
}

void* Heap::Allocate(size_t bytes) {
  if (bytes > kMaxSlotBytes) return ::operator new(bytes);
  Pool& pool = pools_[Sizes::Get().PoolFor(bytes)];
  const Lock lock(pool.mutex);
  size_t free_slots = pool.free_slots;
  if (pool.open.first == nullptr) {
    auto* memory = static_cast<char*>(source_.Take());
    ASAN_POISON_MEMORY_REGION(memory + kPageHeaderBytes, kSlotAreaBytes);
    pool.open.Push(*new (memory) Page{pool});
    free_slots += pool.slots_per_page;
  }
  Page& page = *pool.open.first;
  void* slot = page.freed;
  if (slot == nullptr) {
    slot = reinterpret_cast<char*>(&page) + kPageHeaderBytes +
           size_t{page.untouched++} * pool.slot_bytes;
  }
  ASAN_UNPOISON_MEMORY_REGION(slot, bytes);
  if (slot == page.freed) page.freed = *static_cast<void**>(slot);
  if (++page.used == pool.slots_per_page) pool.open.Remove(page);
  SetFreeSlots(pool, free_slots - 1);
  return slot;
}

void Heap::Free(void* object, size_t bytes) {
  if (bytes > kMaxSlotBytes) return ::operator delete(object);
  Page& page = Page::Of(object);
  Pool& pool = page.pool;
  {
    const Lock lock(pool.mutex);
    *static_cast<void**>(object) = std::exchange(page.freed, object);
    ASAN_POISON_MEMORY_REGION(object, pool.slot_bytes);
    if (page.used-- == pool.slots_per_page) pool.open.Push(page);
    // The only page with room stays, or each write could make and free one.
    if (page.used > 0 ||
        (pool.free_slots < pool.slots_per_page && !page.evacuating)) {
      pool.heap->SetFreeSlots(pool, pool.free_slots + 1);
      return;
    }
    (page.evacuating ? pool.evacuating : pool.open).Remove(page);
    pool.heap->SetFreeSlots(pool, pool.free_slots + 1 - pool.slots_per_page);
  }
  pool.heap->source_.Return(&page);
}

bool Heap::ShouldMove(const void* object, size_t bytes) {
  return bytes <= kMaxSlotBytes &&
         Page::Of(object).evacuating.load(std::memory_order_relaxed);
}

void Heap::BeginEvacuation() {
  std::vector<Page*> pages;
  for (Pool& pool : pools_) {
    const Lock lock(pool.mutex);
    if (pool.free_slots <= pool.slots_per_page) continue;
    pages.clear();
    for (Page* page = pool.open.first; page != nullptr; page = page->next) {
      if (page->used > 0) pages.push_back(page);
    }
    const size_t count =
        std::min(pages.size(), (pool.free_slots - 1) / pool.slots_per_page);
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

void Heap::SetFreeSlots(Pool& pool, size_t count) {
  const auto spare = [&](size_t slots) {
    return slots <= pool.slots_per_page ? 0 : (slots - 1) / pool.slots_per_page;
  };
  const size_t change = spare(count) - spare(pool.free_slots);
  if (change != 0) spare_pages_.fetch_add(change, std::memory_order_relaxed);
  pool.free_slots = count;
}

}  // namespace depcache::storage
