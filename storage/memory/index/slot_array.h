#ifndef DEPCACHE_STORAGE_MEMORY_INDEX_SLOT_ARRAY_H_
#define DEPCACHE_STORAGE_MEMORY_INDEX_SLOT_ARRAY_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "storage/memory/alloc/budget.h"

namespace depcache::storage {

// One segment of a HashIndex: linear probing over 8-byte slots that are kept
// sorted. A slot is 20 bits of hash above a 16-byte-aligned, 48-bit address,
// and 0 is empty. The hash bits alone give a slot's home, so resizing and
// erasing never touch the objects.
//
// Every slot lies at or after its home with no gap between, nothing wraps
// around, and the last slot is always empty.
class SlotArray {
 public:
  static constexpr int kHashBits = 20;
  static constexpr int kAddressBits = 64 - kHashBits;

  static uint32_t HashOf(uint64_t slot) {
    return static_cast<uint32_t>(slot >> kAddressBits);
  }
  static void* ObjectOf(uint64_t slot) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the slot packs a pointer.
    return reinterpret_cast<void*>(slot << kHashBits >> (kHashBits - 4));
  }
  static uint64_t Pack(uint32_t hash, const void* object);

  // The first slot whose hash is at least `hash`, or an empty one before it.
  uint64_t* Seek(uint32_t hash) const {
    uint64_t* slot = Home(hash);
    while (*slot != 0 && HashOf(*slot) < hash) ++slot;
    return slot;
  }
  // Safe to compute, though not to read, while another thread writes.
  uint64_t* Home(uint32_t hash) const {
    return slots_.load(std::memory_order_relaxed) +
           HomeIndex(hash, homes_.load(std::memory_order_relaxed));
  }
  // The last slot.
  const uint64_t* end() const { return slots_.load() + length_ - 1; }

  // Requires: `slot` is present.
  uint64_t* Locate(uint64_t slot) const;
  void Insert(uint64_t slot, Account& account);
  void Erase(uint64_t slot, Account& account);
  // The owner calls this before destroying the array.
  void Clear(Account& account);

 private:
  static size_t HomeIndex(uint32_t hash, size_t homes) {
    return hash * homes >> kHashBits;
  }
  void Rebuild(size_t homes, Account& account);

  static inline uint64_t no_slots_ = 0;

  std::atomic<uint64_t*> slots_ = &no_slots_;
  std::atomic<uint32_t> homes_ = 0;
  uint32_t length_ = 1;
  uint32_t count_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_INDEX_SLOT_ARRAY_H_
