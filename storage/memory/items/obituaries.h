#ifndef DEPCACHE_STORAGE_MEMORY_ITEMS_OBITUARIES_H_
#define DEPCACHE_STORAGE_MEMORY_ITEMS_OBITUARIES_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>

#include "storage/base/clock.h"
#include "storage/inspection.h"
#include "storage/memory/index/hash.h"
#include "storage/memory/items/stamps.h"

namespace depcache::storage {

// Why the latest of one shard's keys died, for Inspect. Not thread-safe.
class Obituaries {
 public:
  // Room for about 500 deaths.
  static constexpr size_t kMaxBytes = size_t{32} << 10;

  void Add(const Hashed& key, const Death& death, Instant time);
  std::optional<Reason> Find(const Hashed& key, Instant now) const;

 private:
  struct Record {
    size_t bytes() const { return sizeof(Record) + culprit.size(); }

    uint64_t hash;
    Instant time;
    Cause cause;
    std::string culprit;
  };

  // Newest first.
  std::deque<Record> records_;
  size_t bytes_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_ITEMS_OBITUARIES_H_
