#include "storage/memory/index/hash.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <bit>
#include <random>

namespace depcache::storage {

Hashed::Hashed(std::string_view name) : text(name) {
  static const uint64_t seed = RandomBits();
  hash = XXH3_64bits_withSeed(name.data(), name.size(), seed);
}

Digest DigestOf(std::string_view value, uint32_t flags) {
  XXH128_canonical_t digest;
  XXH128_canonicalFromHash(
      &digest, XXH3_128bits_withSeed(value.data(), value.size(), flags));
  return std::bit_cast<Digest>(digest);
}

uint64_t RandomBits() {
  std::random_device device;
  return std::uniform_int_distribution<uint64_t>()(device);
}

}  // namespace depcache::storage
