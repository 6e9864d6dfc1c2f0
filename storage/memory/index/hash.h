#ifndef DEPCACHE_STORAGE_MEMORY_INDEX_HASH_H_
#define DEPCACHE_STORAGE_MEMORY_INDEX_HASH_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace depcache::storage {

// The low kShardBits of a hash pick a lock; HashIndex uses the rest.
inline constexpr int kShardBits = 6;
inline constexpr size_t kShardCount = size_t{1} << kShardBits;

// A key, tag or namespace with its hash. The hash is seeded anew by each
// process, so that clients cannot aim keys at one cell.
struct Hashed {
  Hashed() = default;
  explicit Hashed(std::string_view name);

  size_t shard() const { return hash % kShardCount; }

  std::string_view text;
  uint64_t hash = 0;
};

// Stands in for an evicted value. The same in every process.
using Digest = std::array<char, 16>;
Digest DigestOf(std::string_view value, uint32_t flags);

uint64_t RandomBits();

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_INDEX_HASH_H_
