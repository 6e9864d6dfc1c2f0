#ifndef DEPCACHE_STORAGE_MEMORY_ALLOC_PAGE_SOURCE_H_
#define DEPCACHE_STORAGE_MEMORY_ALLOC_PAGE_SOURCE_H_

#include <cstddef>
#include <map>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"

// So that AddressSanitizer knows which parts of a page are in use.
#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, bytes)
#define ASAN_UNPOISON_MEMORY_REGION(address, bytes)
#endif

namespace depcache::storage {

// Aligned pages from the system. All but a few returned ones stop being
// resident at once. Thread-safe.
class PageSource {
 public:
  static constexpr size_t kPageBytes = size_t{64} << 10;

  // `max_bytes` is about the most that will be taken.
  explicit PageSource(size_t max_bytes);
  ~PageSource();

  // Ends the process if the system has no memory, as operator new does.
  void* Take();
  void Return(void* page);

 private:
  struct Mapping {
    size_t bytes;
    bool huge_pages;
  };

  void Map() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  // How much is mapped in small pages before huge ones are asked for.
  const size_t small_page_bytes_;
  Mutex mutex_;
  std::map<char*, Mapping> mappings_ ABSL_GUARDED_BY(mutex_);
  size_t mapped_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  std::vector<void*> resident_ ABSL_GUARDED_BY(mutex_);
  std::vector<void*> absent_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ALLOC_PAGE_SOURCE_H_
