#ifndef DEPCACHE_STORAGE_MEMORY_INDEX_HASH_INDEX_H_
#define DEPCACHE_STORAGE_MEMORY_INDEX_HASH_INDEX_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "storage/memory/alloc/budget.h"
#include "storage/memory/index/hash.h"
#include "storage/memory/index/slot_array.h"

namespace depcache::storage {

// A hash set of objects that have `key()`, which it does not own.
//
// It does three things that a general hash table does not: it resizes a few
// thousand entries at a time, it can be walked in steps while it changes, and
// it takes about 10 bytes an entry at every size. Not thread-safe.
template <typename T>
class HashIndex {
 public:
  // A position in hash order. A walk starts at 0, and ends when it is back.
  using Cursor = uint64_t;

  // `max_bytes` is the most that the indexed objects are expected to take.
  HashIndex(size_t max_bytes, Account& account)
      : segments_(std::bit_ceil(max_bytes / kBytesPerSegment)),
        mask_(segments_.size() - 1),
        account_(account) {}
  ~HashIndex() {
    for (SlotArray& segment : segments_) segment.Clear(account_);
  }
  HashIndex(const HashIndex&) = delete;
  HashIndex& operator=(const HashIndex&) = delete;

  T* Find(const Hashed& key) const {
    const uint32_t hash = SlotArray::HashOf(key.hash);
    for (const uint64_t* slot = segments_[SegmentOf(key)].Seek(hash);
         *slot != 0 && SlotArray::HashOf(*slot) == hash; ++slot) {
      if (Object(*slot)->key() == key.text) return Object(*slot);
    }
    return nullptr;
  }

  // The object that Find would look at first, without touching it.
  const T* Guess(const Hashed& key) const {
    const uint32_t hash = SlotArray::HashOf(key.hash);
    const uint64_t slot = *segments_[SegmentOf(key)].Seek(hash);
    return SlotArray::HashOf(slot) == hash ? Object(slot) : nullptr;
  }

  // Where Find starts to read. Safe to call while another thread writes.
  const void* Home(const Hashed& key) const {
    return segments_[SegmentOf(key)].Home(SlotArray::HashOf(key.hash));
  }

  // Requires: `key` is absent.
  void Insert(const Hashed& key, T* object) {
    segments_[SegmentOf(key)].Insert(Slot(key, object), account_);
  }
  // These two require that `object` is present under `key`.
  void Erase(const Hashed& key, const T* object) {
    segments_[SegmentOf(key)].Erase(Slot(key, object), account_);
  }
  void Replace(const Hashed& key, const T* object, T* successor) {
    *segments_[SegmentOf(key)].Locate(Slot(key, object)) = Slot(key, successor);
  }

  // Visits about `count` objects from `from` on, and returns where to go on.
  // A walk meets exactly once each key that is present throughout it.
  // `visit` must not change the index.
  template <typename Visit>
  Cursor Walk(Cursor from, size_t count, Visit visit) const {
    auto hash = static_cast<uint32_t>(from % kCursorsPerSegment);
    size_t seen = 0;
    for (size_t i = from / kCursorsPerSegment; i <= mask_; ++i, hash = 0) {
      const uint64_t* const end = segments_[i].end();
      for (const uint64_t* slot = segments_[i].Seek(hash); slot != end;
           ++slot) {
        if (*slot == 0) continue;
        const uint32_t next = SlotArray::HashOf(*slot);
        if (seen >= count && next != hash) return i * kCursorsPerSegment + next;
        hash = next;
        ++seen;
        visit(Object(*slot));
      }
    }
    return 0;
  }

  template <typename Visit>
  void ForEach(Visit visit) const {
    Walk(0, SIZE_MAX, visit);
  }

 private:
  static constexpr size_t kBytesPerSegment = size_t{1} << 20;
  static constexpr Cursor kCursorsPerSegment = 1 << SlotArray::kHashBits;

  static T* Object(uint64_t slot) {
    return static_cast<T*>(SlotArray::ObjectOf(slot));
  }
  static uint64_t Slot(const Hashed& key, const T* object) {
    return SlotArray::Pack(SlotArray::HashOf(key.hash), object);
  }
  size_t SegmentOf(const Hashed& key) const {
    return (key.hash >> kShardBits) & mask_;
  }

  std::vector<SlotArray> segments_;
  const size_t mask_;
  Account& account_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_INDEX_HASH_INDEX_H_
