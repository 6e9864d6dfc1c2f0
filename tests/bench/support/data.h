// The keys, values and tags that every server is given.
#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_DATA_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_DATA_H_

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>

namespace depcache::bench {

// The number of an item, or kTagBit plus the number of a tag.
using Key = uint32_t;
inline constexpr Key kTagBit = Key{1} << 31;

inline constexpr size_t kKeyBytes = 17;
inline constexpr size_t kValueBytes = 100;
inline constexpr uint32_t kTagsPerItem = 3;

// "item:000000000042" (17 bytes) or "tag:000042".
class Name {
 public:
  explicit Name(Key key) {
    const std::string_view zero =
        (key & kTagBit) != 0 ? "tag:000000" : "item:000000000000";
    size_ = zero.copy(text_.data(), text_.size());
    size_t digit = size_;
    for (Key rest = key & ~kTagBit; rest != 0; rest /= 10) {
      text_[--digit] = static_cast<char>('0' + rest % 10);
    }
  }

  std::string_view view() const { return {text_.data(), size_}; }

 private:
  std::array<char, kKeyBytes> text_;
  size_t size_;
};

inline std::string ItemKey(int64_t item) {
  return std::string(Name(static_cast<Key>(item)).view());
}

// Requires: `key` is from ItemKey.
inline Key ItemOf(std::string_view key) {
  Key item = 0;
  std::from_chars(key.data() + key.find(':') + 1, key.data() + key.size(),
                  item);
  return item;
}

// Three families of tags. An item has one tag of each, and a tag has about
// 1,000 items.
class Tags {
 public:
  explicit Tags(uint32_t items) : family_size_(std::max(items / 1000, 100U)) {}

  uint32_t count() const { return kTagsPerItem * family_size_; }

  std::array<Key, kTagsPerItem> Of(Key item) const {
    uint64_t hash = (item + 1ULL) * 0x9e3779b97f4a7c15;
    hash = (hash ^ (hash >> 32)) * 0xd6e8feb86659fd93;
    std::array<Key, kTagsPerItem> tags;
    for (uint32_t family = 0; family < kTagsPerItem; ++family, hash <<= 21) {
      const auto member = static_cast<Key>(((hash >> 43) * family_size_) >> 21);
      tags[family] = kTagBit | (family * family_size_ + member);
    }
    return tags;
  }

 private:
  uint32_t family_size_;
};

// A value names its item and says when it was computed: `stamp` is the number
// of invalidations begun by then. Requires: `bytes` is at least 16.
inline std::string MakeValue(Key item, uint32_t stamp = 0,
                             size_t bytes = kValueBytes) {
  std::string value(bytes, 'v');
  std::memcpy(value.data(), &item, sizeof item);
  std::memcpy(value.data() + sizeof item, &stamp, sizeof stamp);
  return value;
}

// The stamp of `value`, or nothing if it is not a value of `item`.
inline std::optional<uint32_t> StampOf(std::string_view value, Key item,
                                       size_t bytes = kValueBytes) {
  constexpr size_t kHead = sizeof(Key) + sizeof(uint32_t);
  // The filling is all one letter if it equals itself shifted by one.
  if (value.size() != bytes ||
      std::memcmp(value.data(), &item, sizeof item) != 0 ||
      value.back() != 'v' ||
      value.substr(kHead + 1) != value.substr(kHead, bytes - kHead - 1)) {
    return std::nullopt;
  }
  uint32_t stamp = 0;
  std::memcpy(&stamp, value.data() + sizeof item, sizeof stamp);
  return stamp;
}

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_DATA_H_
