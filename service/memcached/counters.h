#ifndef DEPCACHE_SERVICE_MEMCACHED_COUNTERS_H_
#define DEPCACHE_SERVICE_MEMCACHED_COUNTERS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "service/memcached/command.h"
#include "storage/base/shared_mutex.h"

namespace depcache::service::memcached {

// What the port's clients have asked for, counted as memcached does.
// Thread-safe.
class Counters {
 public:
  enum Kind : uint8_t {
    kTotalConnections,
    kRejectedConnections,
    kSets,
    kFlushes,
    kDescriptions,
    kGetHits,
    kGetMisses,
    kDeleteHits,
    kDeleteMisses,
    kIncrHits,
    kIncrMisses,
    kDecrHits,
    kDecrMisses,
    kCasHits,
    kCasMisses,
    kCasMismatches,
    kTouchHits,
    kTouchMisses,
    kTooLarge,
    kNoMemory,
    kBytesRead,
    kBytesWritten,
    kYields,
  };

  void Add(Kind kind, size_t amount = 1) {
    counts_[kind].Add(static_cast<int64_t>(amount));
  }
  int64_t operator[](Kind kind) const { return counts_[kind].Sum(); }
  void Reset();

  // For a command that has a key.
  void Count(const Envelope& command, Outcome outcome);
  void CountReads(bool touches, size_t hits, size_t misses) {
    Add(touches ? kTouchHits : kGetHits, hits);
    Add(touches ? kTouchMisses : kGetMisses, misses);
  }

 private:
  std::array<storage::StripedCount, kYields + 1> counts_;
};

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_COUNTERS_H_
