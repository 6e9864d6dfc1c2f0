#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_TAG_TABLE_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_TAG_TABLE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "absl/container/inlined_vector.h"
#include "common/mutex.h"
#include "storage/base/history.h"
#include "storage/memory/alloc/budget.h"
#include "storage/memory/alloc/heap.h"
#include "storage/memory/alloc/ref.h"
#include "storage/memory/index/hash_index.h"
#include "storage/types.h"

namespace depcache::storage {

class TagTable;

// A tag that some item carries, followed in memory by its name. It holds only
// the invalidations since it was interned, as no item that has it is older.
class Tag {
 public:
  static size_t FootprintFor(size_t name_bytes) {
    return Heap::FootprintFor(sizeof(Tag) + name_bytes);
  }

  std::string_view key() const {
    return {reinterpret_cast<const char*>(this + 1), name_bytes_};
  }

  bool ShouldMove() const {
    return references_ == 1 &&
           Heap::ShouldMove(this, sizeof(Tag) + name_bytes_);
  }

  void Retain() { references_.fetch_add(1, std::memory_order_relaxed); }
  void Release();

  // Guarded by the mutex of Stamps.
  History history;

 private:
  friend class TagTable;

  Tag(TagTable& table, size_t name_bytes)
      : table_(table), name_bytes_(static_cast<uint32_t>(name_bytes)) {}

  TagTable& table_;
  std::atomic<uint32_t> references_ = 1;
  const uint32_t name_bytes_;
};

using TagRefs = absl::InlinedVector<Ref<Tag>, 4>;

// The memory that `history` holds beyond its own size.
inline size_t HeapFootprint(const History& history) {
  return Footprint(history.soft().capacity() * sizeof(History::Soft));
}

// Interns tags. A tag's record lasts exactly as long as something refers to it.
// Thread-safe.
class TagTable {
 public:
  TagTable(Budget& budget, Heap& heap);

  // Requires: `names` are distinct.
  TagRefs Intern(Names names);
  // Empty if no item carries the tag.
  Ref<Tag> Find(const Hashed& name);
  // `tag`, or if it should move, a copy that takes its place. The caller must
  // then replace the one item that has it, whose shard it holds.
  Ref<Tag> Relocate(Tag& tag);

  int64_t size() const { return size_; }

 private:
  friend class Tag;

  struct alignas(64) Shard {
    Shard(size_t max_bytes, Account& account) : index(max_bytes, account) {}

    Mutex mutex;
    HashIndex<Tag> index ABSL_GUARDED_BY(mutex);
  };

  void Prefetch(const Hashed& name) const;
  Tag* Make(std::string_view name);
  void ReleaseLast(Tag& tag);

  Heap& heap_;
  Account& account_;
  std::vector<std::unique_ptr<Shard>> shards_;
  std::atomic<int64_t> size_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_TAG_TABLE_H_
