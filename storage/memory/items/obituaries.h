#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_OBITUARIES_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_OBITUARIES_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>

#include "storage/base/clock.h"
#include "storage/inspection.h"
#include "storage/memory/index/hash.h"
#include "storage/memory/items/stamps.h"

namespace depcache::storage {

// Why the latest of one shard's keys died, for Inspect. Not thread-safe.
class Obituaries {
 public:
  // Room for about 500 deaths.
  static constexpr size_t kMaxBytes = size_t{24} << 10;

  void Add(const Hashed& key, const Death& death, Instant time);
  std::optional<Reason> Find(const Hashed& key, Instant now) const;

 private:
  struct Record {
    uint64_t hash;
    Instant time;
    Cause cause;
    uint32_t culprit_bytes;
  };

  // Oldest first.
  std::deque<Record> records_;
  // Their culprits, end to end, so that a death seldom allocates.
  std::deque<char> culprits_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_OBITUARIES_H_
