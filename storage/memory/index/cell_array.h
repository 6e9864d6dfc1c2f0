#ifndef DEPCACHE_STORAGE_MEMORY_INDEX_CELL_ARRAY_H_
#define DEPCACHE_STORAGE_MEMORY_INDEX_CELL_ARRAY_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "storage/memory/alloc/budget.h"

namespace depcache::storage {

// One segment of a HashIndex: linear probing over 8-byte cells that are kept
// sorted. A cell is 19 bits of hash above an 8-byte-aligned, 48-bit address,
// and 0 is empty. The hash bits alone give a cell's home, so resizing and
// erasing never touch the objects.
//
// Every cell lies at or after its home with no gap between, nothing wraps
// around, and the last cell is always empty.
class CellArray {
 public:
  static constexpr int kHashBits = 19;
  static constexpr int kAddressBits = 64 - kHashBits;

  static uint32_t HashOf(uint64_t cell) {
    return static_cast<uint32_t>(cell >> kAddressBits);
  }
  static void* ObjectOf(uint64_t cell) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the cell packs a pointer.
    return reinterpret_cast<void*>(cell << kHashBits >> (kHashBits - 3));
  }
  static uint64_t Pack(uint32_t hash, const void* object);

  // The first cell whose hash is at least `hash`, or an empty one before it.
  uint64_t* Seek(uint32_t hash) const {
    uint64_t* cell = Home(hash);
    while (*cell != 0 && HashOf(*cell) < hash) ++cell;
    return cell;
  }
  // Safe to compute, though not to read, while another thread writes.
  uint64_t* Home(uint32_t hash) const {
    return cells_.load(std::memory_order_relaxed) +
           HomeIndex(hash, homes_.load(std::memory_order_relaxed));
  }
  // The last cell.
  const uint64_t* end() const { return cells_.load() + length_ - 1; }

  // Requires: `cell` is present.
  uint64_t* Locate(uint64_t cell) const;
  void Insert(uint64_t cell, Account& account);
  void Erase(uint64_t cell, Account& account);
  // The owner calls this before destroying the array.
  void Clear(Account& account);

 private:
  static size_t HomeIndex(uint32_t hash, size_t homes) {
    return hash * homes >> kHashBits;
  }
  void Rebuild(size_t homes, Account& account);

  static inline uint64_t no_cells_ = 0;

  std::atomic<uint64_t*> cells_ = &no_cells_;
  std::atomic<uint32_t> homes_ = 0;
  uint32_t length_ = 1;
  uint32_t count_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_INDEX_CELL_ARRAY_H_
