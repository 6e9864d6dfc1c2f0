#ifndef DEPCACHE_STORAGE_MEMORY_ALLOC_HEAP_H_
#define DEPCACHE_STORAGE_MEMORY_ALLOC_HEAP_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "storage/memory/alloc/page_source.h"

namespace depcache::storage {

// Memory for items and tags: pages of equal chunks, whose sizes are 8 bytes or
// 3% apart. Most objects over 8 KiB go to the general allocator.
//
// A general allocator cannot move an object, so after value sizes have shifted,
// a few long-lived items pin most of the old pages, and the process takes twice
// its budget. This heap can say which objects to move (see Compactor).
// Thread-safe.
class Heap {
 public:
  static constexpr size_t kPageBytes = PageSource::kPageBytes;

  // `max_bytes` is about the most that it will hold.
  explicit Heap(size_t max_bytes);

  // The memory that an object of `bytes` takes.
  static size_t FootprintFor(size_t bytes);

  // Aligned to 8 bytes. The other two functions need the same `bytes`.
  void* Allocate(size_t bytes);
  static void Free(void* object, size_t bytes);
  // Whether moving the object would help to free its page.
  static bool ShouldMove(const void* object, size_t bytes);

  // The pages that packing all objects tightly would free.
  size_t spare_pages() const {
    return spare_pages_.load(std::memory_order_relaxed);
  }

  // Chooses that many of the emptiest pages, and allocates no more from them
  // until EndEvacuation.
  void BeginEvacuation();
  // Returns how many of them are still in use.
  size_t EndEvacuation();

 private:
  static constexpr size_t kMaxPools = 144;

  struct Page;
  struct Sizes;

  // A doubly linked list.
  struct Pages {
    void Push(Page& page);
    void Remove(Page& page);

    Page* first = nullptr;
  };

  // The pages of one chunk size. Full ones are on no list.
  struct alignas(64) Pool {
    Heap* heap = nullptr;
    uint32_t chunk_bytes = 0;
    uint32_t chunks_per_page = 0;

    Mutex mutex;
    Pages open ABSL_GUARDED_BY(mutex);
    Pages evacuating ABSL_GUARDED_BY(mutex);
    size_t free_chunks ABSL_GUARDED_BY(mutex) = 0;
  };

  void SetFreeChunks(Pool& pool, size_t count)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(pool.mutex);

  PageSource source_;
  std::array<Pool, kMaxPools> pools_;
  alignas(64) std::atomic<size_t> spare_pages_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ALLOC_HEAP_H_
