#ifndef DEPCACHE_STORAGE_HOLDS_HOLD_TABLE_H_
#define DEPCACHE_STORAGE_HOLDS_HOLD_TABLE_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/node_hash_map.h"
#include "common/mutex.h"
#include "storage/holds/recalls.h"
#include "storage/holds/trigger.h"
#include "storage/memory/alloc/budget.h"

namespace depcache::storage {

// A T's place in a list whose head is a plain pointer. It must not move while
// it is in one.
template <typename T>
class Listed {
 public:
  T* next() const { return next_; }

  void MoveTo(T*& head) {
    Unlist();
    next_ = std::exchange(head, static_cast<T*>(this));
    if (next_ != nullptr) next_->from_ = &next_;
    from_ = &head;
  }
  void Unlist() {
    if (from_ == nullptr) return;
    if (next_ != nullptr) next_->from_ = from_;
    *std::exchange(from_, nullptr) = std::exchange(next_, nullptr);
  }

 private:
  friend T;
  Listed() = default;

  T* next_ = nullptr;
  T** from_ = nullptr;
};

// Abseil's tables keep their size when they are emptied.
template <typename Table>
void ShrinkIfSparse(Table& table) {
  if (table.capacity() > 16 && table.size() < table.capacity() / 4)
    table.rehash(0);
}

// The held items, found by their triggers. An item is listed once however many
// hold it, and until the last hold has gone, so that a writer who comes while
// its recall is out finds that too.
//
// Has is thread-safe. The caller runs the other methods one at a time.
class HoldTable {
 public:
  struct HeldItem;

  struct Hold : Listed<Hold> {
    HeldItem* item = nullptr;
    HolderId holder = 0;
    uint64_t number = 0;
    // The holder's recall that covers it; zero until the item is recalled.
    uint64_t recall = 0;
    // When it was granted, or last listed as used.
    Instant used_at{};
  };

  struct Link : Listed<Link> {
    HeldItem* item = nullptr;
    Trigger trigger = 0;
  };

  struct HeldItem {
    std::string key;
    Instant ancestors_expire;
    Hold* holds = nullptr;
    std::vector<Link> links{};
  };

  // The most that an item can add to the account.
  static size_t BytesFor(size_t key_bytes, size_t triggers);

  explicit HoldTable(Account& account) : account_(account) {}

  // Takes only one of many locks, so writers of what nobody holds do not meet.
  bool Has(Trigger trigger) const;

  // These two find only items that are not recalled. The first is by the item's
  // own KeyTrigger.
  HeldItem* Find(Trigger key);
  HeldItem* AnyUnder(Trigger trigger);

  // Lists an item with its first hold. Requires: Find gives none for the key.
  void Add(const Hashed& key, const Lifeline& lifeline, Hold& hold);
  static void Attach(HeldItem& item, Hold& hold);
  // The item goes with its last hold.
  void Detach(Hold& hold);

  // Requires: each of its holds has a recall.
  void MarkRecalled(HeldItem& item);
  // Those of the recalled items under `trigger`, of which some may be done; or
  // null. Each item is visited once, however often this is asked.
  Recalls* RecallsUnder(Trigger trigger);

 private:
  struct Lists {
    Link* held = nullptr;
    // Recalled, and not yet counted in `recalls`.
    Link* recalled = nullptr;
    // The item whose own key this is, unless it is recalled.
    HeldItem* own = nullptr;
    size_t links = 0;
    std::unique_ptr<Recalls> recalls;
  };

  // `mutex` is held to add or remove a trigger, and by Has.
  struct alignas(64) Part {
    mutable Mutex mutex;
    absl::node_hash_map<Trigger, Lists> triggers;
  };

  // With its share of a sparse table.
  static constexpr size_t kTriggerBytes =
      Footprint(sizeof(Trigger) + sizeof(Lists)) + 24;
  static size_t OwnBytesFor(size_t key_bytes, size_t triggers);

  Lists* ListsOf(Trigger trigger);

  Account& account_;
  std::array<Part, kShardCount> parts_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_HOLDS_HOLD_TABLE_H_
