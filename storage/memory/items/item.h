#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_ITEM_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_ITEM_H_

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "absl/types/span.h"
#include "storage/base/clock.h"
#include "storage/base/names.h"
#include "storage/memory/alloc/heap.h"
#include "storage/memory/alloc/ref.h"
#include "storage/memory/items/tag_table.h"

namespace depcache::storage {

struct Node;

// One stored value, in one allocation: this header, the tags, the key, the
// value. Those three never change; a new value or tag makes a new Item. If the
// value's length or the flags are too large for the header, both follow it.
//
// The shard's lock guards the rest, except the atomics, which readers update
// under a shared lock. An item that has a node changes only under the graph's
// lock as well, so either lock is enough to read it.
class Item {
 public:
  // See Recency.
  using Use = uint16_t;

  // Whatever its flags.
  static size_t MostFootprintFor(size_t tags, size_t key_bytes,
                                 size_t value_bytes) {
    return Heap::FootprintFor(BytesFor(tags, key_bytes, value_bytes, true));
  }

  // The caller sets the version before storing the item.
  static Ref<Item> Make(Heap& heap, std::string_view key,
                        std::string_view value, uint32_t flags, TagRefs tags);
  // See StandIns. It is outside the heap, where nothing could move it, and no
  // invalidation hits it.
  static Ref<Item> MakeStandIn(std::string_view key, Version version);
  // A copy, not in the graph, with `value` in place of its own and more tags.
  Ref<Item> CopyWith(Heap& heap, std::string_view value,
                     TagRefs more_tags = {}) const;
  // The same with other flags.
  Ref<Item> CopyWith(Heap& heap, std::string_view value, uint32_t flags) const;
  // What remains of an evicted item that has dependents: a copy with the digest
  // of the value in place of the value.
  Ref<Item> MakeGhost(Heap& heap) const;
  // An exact copy, with the same tags at the addresses given.
  Ref<Item> MakeTwin(Heap& heap, TagRefs tags) const;
  // Whether this ghost is of an item with the same value and flags as `item`.
  bool IsGhostOf(const Item& item) const;

  void Retain() { references_.fetch_add(1, std::memory_order_relaxed); }
  void Release();

  absl::Span<Tag* const> tags() const {
    return {reinterpret_cast<Tag* const*>(wide() + (is_wide_ ? 1 : 0)),
            tag_count_};
  }
  bool HasTag(const Tag& tag) const {
    return std::find(tags().begin(), tags().end(), &tag) != tags().end();
  }
  std::string_view key() const {
    return {reinterpret_cast<const char*>(tags().end()), key_bytes_};
  }
  std::string_view value() const {
    return {key().data() + key_bytes_, value_bytes()};
  }
  uint32_t flags() const { return is_wide_ ? wide()->flags : flags_; }
  bool is_ghost() const { return is_ghost_; }
  // Requires: the item is not stored yet, and its value is a digest.
  void set_ghost() { is_ghost_ = true; }
  // See storage/item_access.h. The setter requires that it is not stored yet.
  bool is_outdated() const { return is_outdated_; }
  void set_outdated() { is_outdated_ = true; }
  bool is_stand_in() const { return is_stand_in_; }
  // Whether it is a hit while its fate allows.
  bool is_current() const { return !is_ghost_ && !is_outdated_; }
  size_t footprint() const { return Heap::FootprintFor(bytes()); }

  bool ShouldMove() const { return Heap::ShouldMove(this, bytes()); }

  Version version() const { return static_cast<Version>(version_); }
  void set_version(Version version) {
    version_ = static_cast<uint64_t>(version & kMaxVersion);
  }

  // No invalidation up to this stamp has hit the item. HottestFirst borrows
  // the field while a snapshot is saved.
  Version checked() const { return checked_.load(std::memory_order_relaxed); }
  void set_checked(Version stamp) const {
    checked_.store(stamp, std::memory_order_relaxed);
  }

  Use use() const { return use_.load(std::memory_order_relaxed); }
  void set_use(Use use) const { use_.store(use, std::memory_order_relaxed); }

  bool was_read() const {
    return (references_.load(std::memory_order_relaxed) & kWasRead) != 0;
  }
  void MarkRead() const {
    if (!was_read()) references_.fetch_or(kWasRead, std::memory_order_relaxed);
  }

  Instant expires() const {
    return expiry_or_node_ < 0 ? NodeExpires()
                               : Instant(Duration(expiry_or_node_));
  }
  void set_expires(Instant expires);

  // Null unless the item is in the dependency graph.
  Node* node() const {
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the field packs a pointer.
    return reinterpret_cast<Node*>(expiry_or_node_ < 0 ? -expiry_or_node_ : 0);
  }
  void set_node(Node* node);

 private:
  // Kept in `references_`, the one atomic that has a bit to spare.
  static constexpr uint16_t kWasRead = 1 << 15;

  static constexpr int kValueBytesBits = 13;
  static constexpr int kFlagsBits = 6;

  struct Wide {
    uint32_t value_bytes;
    uint32_t flags;
  };

  Item(size_t tags, size_t key_bytes, size_t value_bytes, uint32_t flags);
  Instant NodeExpires() const;
  TagRefs RetainTags() const;
  Ref<Item> Copy(Heap& heap, std::string_view value, uint32_t flags,
                 TagRefs tags) const;

  static bool IsWide(size_t value_bytes, uint32_t flags) {
    return value_bytes >> kValueBytesBits != 0 || flags >> kFlagsBits != 0;
  }
  const Wide* wide() const { return reinterpret_cast<const Wide*>(this + 1); }
  size_t value_bytes() const {
    return is_wide_ ? wide()->value_bytes : value_bytes_;
  }

  static size_t BytesFor(size_t tags, size_t key_bytes, size_t value_bytes,
                         bool wide) {
    return sizeof(Item) + (wide ? sizeof(Wide) : 0) + tags * sizeof(Tag*) +
           key_bytes + value_bytes;
  }
  size_t bytes() const {
    return BytesFor(tag_count_, key_bytes_, value_bytes(), is_wide_);
  }

  uint64_t version_ : 53 = 0;
  uint64_t key_bytes_ : 11;
  mutable std::atomic<Version> checked_ = 0;
  // The expiry, or the negated address of the node that then holds it.
  int64_t expiry_or_node_ = kNever.time_since_epoch().count();
  mutable std::atomic<Use> use_ = 0;
  // The table, the node, and at most a few for each thread.
  mutable std::atomic<uint16_t> references_ = 1;
  // These two count unless `is_wide_`.
  uint32_t value_bytes_ : kValueBytesBits = 0;
  uint32_t flags_ : kFlagsBits = 0;
  uint32_t tag_count_ : 9;
  bool is_wide_ : 1;
  bool is_ghost_ : 1 = false;
  bool is_outdated_ : 1 = false;
  bool is_stand_in_ : 1 = false;
};

static_assert(sizeof(Item) == 32, "each byte here is paid for every key");

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_ITEM_H_
