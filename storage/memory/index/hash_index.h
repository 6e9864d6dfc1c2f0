#ifndef DEPCACHE_STORAGE_MEMORY_INDEX_HASH_INDEX_H_
#define DEPCACHE_STORAGE_MEMORY_INDEX_HASH_INDEX_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "storage/memory/alloc/budget.h"
#include "storage/memory/index/cell_array.h"
#include "storage/memory/index/hash.h"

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
    for (CellArray& segment : segments_) segment.Clear(account_);
  }
  HashIndex(const HashIndex&) = delete;
  HashIndex& operator=(const HashIndex&) = delete;

  T* Find(const Hashed& key) const {
    const uint32_t hash = CellArray::HashOf(key.hash);
    for (const uint64_t* cell = segments_[SegmentOf(key)].Seek(hash);
         *cell != 0 && CellArray::HashOf(*cell) == hash; ++cell) {
      if (Object(*cell)->key() == key.text) return Object(*cell);
    }
    return nullptr;
  }

  // The object that Find would look at first, without touching it.
  const T* Guess(const Hashed& key) const {
    const uint32_t hash = CellArray::HashOf(key.hash);
    const uint64_t cell = *segments_[SegmentOf(key)].Seek(hash);
    return CellArray::HashOf(cell) == hash ? Object(cell) : nullptr;
  }

  // Where Find starts to read. Safe to call while another thread writes.
  const void* Home(const Hashed& key) const {
    return segments_[SegmentOf(key)].Home(CellArray::HashOf(key.hash));
  }

  // Requires: `key` is absent.
  void Insert(const Hashed& key, T* object) {
    segments_[SegmentOf(key)].Insert(Cell(key, object), account_);
  }
  // These two require that `object` is present under `key`.
  void Erase(const Hashed& key, const T* object) {
    segments_[SegmentOf(key)].Erase(Cell(key, object), account_);
  }
  void Replace(const Hashed& key, const T* object, T* successor) {
    *segments_[SegmentOf(key)].Locate(Cell(key, object)) = Cell(key, successor);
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
      for (const uint64_t* cell = segments_[i].Seek(hash); cell != end;
           ++cell) {
        if (*cell == 0) continue;
        const uint32_t next = CellArray::HashOf(*cell);
        if (seen >= count && next != hash) return i * kCursorsPerSegment + next;
        hash = next;
        ++seen;
        visit(Object(*cell));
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
  static constexpr Cursor kCursorsPerSegment = 1 << CellArray::kHashBits;

  static T* Object(uint64_t cell) {
    return static_cast<T*>(CellArray::ObjectOf(cell));
  }
  static uint64_t Cell(const Hashed& key, const T* object) {
    return CellArray::Pack(CellArray::HashOf(key.hash), object);
  }
  size_t SegmentOf(const Hashed& key) const {
    return (key.hash >> kShardBits) & mask_;
  }

  std::vector<CellArray> segments_;
  const size_t mask_;
  Account& account_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_INDEX_HASH_INDEX_H_
