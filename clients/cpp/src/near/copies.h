#ifndef DEPCACHE_CLIENTS_CPP_SRC_NEAR_COPIES_H_
#define DEPCACHE_CLIENTS_CPP_SRC_NEAR_COPIES_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>

#include "clients/cpp/src/near/holder.h"
#include "common/mutex.h"
#include "depcache/types.h"
#include "depcache/v1/cache.pb.h"

namespace depcache::internal {

// The items that a client keeps, and the marks of the reads that may bring
// more. A key has a copy, or one mark, or neither. Thread-safe.
//
// A hit locks only its key's shard of the index, and copies the value after
// that. Whatever adds or removes takes the main lock first. Eviction is by
// CLOCK, so a hit only sets a flag.
class Copies {
 public:
  // What a copy costs beside its key and value: its nodes, and the allocator's
  // share.
  static constexpr int64_t kOverhead = 320;

  // One key of a read that asks for holds. It must not move while it is marked.
  struct Read {
    std::string key;
    std::shared_ptr<Holder> holder;
    BootTime sent{};
  };

  Copies(int64_t max_bytes, BootClock clock)
      : max_bytes_(max_bytes), clock_(clock) {}

  std::optional<GetResult> Find(std::string_view key);

  // Call it before the read is sent, and Settle afterwards in any case. It
  // makes no mark if the key has a copy, or another read is fetching it.
  void Mark(Read& read) ABSL_LOCKS_EXCLUDED(mutex_);
  // Removes the mark, and keeps the answer or releases its hold. A read that
  // failed has an empty answer.
  void Settle(const Read& read, const v1::GetResponse& answer)
      ABSL_LOCKS_EXCLUDED(mutex_);

  // These remove both copies and marks.
  void Drop(std::string_view key) ABSL_LOCKS_EXCLUDED(mutex_);
  void DropAllOf(const Holder& holder) ABSL_LOCKS_EXCLUDED(mutex_);
  void Recall(const Holder& holder, const v1::HoldResponse& recall)
      ABSL_LOCKS_EXCLUDED(mutex_);

  NearCounters Counters() ABSL_LOCKS_EXCLUDED(mutex_);

 private:
  struct Copy {
    bool Usable(BootTime now) const {
      return holder->HasTime(now) && now < expires;
    }

    std::string key;
    std::shared_ptr<const std::string> value;
    int64_t version = 0;
    uint32_t flags = 0;
    std::shared_ptr<Holder> holder;
    uint64_t hold = 0;
    BootTime expires{};
    // Only these two change, under the lock of its shard.
    uint32_t listed_in = 0;
    bool referenced = false;
  };
  using Ring = std::list<Copy>;

  struct alignas(64) Shard {
    Mutex mutex;
    // The keys point into the copies.
    std::unordered_map<std::string_view, Ring::iterator> index
        ABSL_GUARDED_BY(mutex);
    int64_t hits ABSL_GUARDED_BY(mutex) = 0;
    int64_t misses ABSL_GUARDED_BY(mutex) = 0;
  };

  static int64_t CostOf(std::string_view key, std::string_view value) {
    return std::ssize(key) + std::ssize(value) + kOverhead;
  }
  Shard& ShardOf(std::string_view key);

  // Whether the mark of this very read was still there.
  bool Unmark(const Read& read) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  std::optional<Ring::iterator> Locate(std::string_view key)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Insert(Copy copy) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void EvictOne() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // The only way out for a copy.
  void Remove(Ring::iterator copy) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void DropLocked(std::string_view key) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void DropAllLocked(const Holder& holder)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  std::array<Shard, 64> shards_;
  const int64_t max_bytes_;
  const BootClock clock_;

  alignas(64) Mutex mutex_;
  // The next to be considered for eviction is the first.
  Ring ring_ ABSL_GUARDED_BY(mutex_);
  // The keys point into the reads.
  std::unordered_map<std::string_view, const Read*> marks_
      ABSL_GUARDED_BY(mutex_);
  int64_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t recalls_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_NEAR_COPIES_H_
