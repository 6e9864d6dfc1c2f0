// The keys, values and tags that every server is given.
#ifndef DEPCACHE_TESTS_BENCH_COMPARE_DATA_H_
#define DEPCACHE_TESTS_BENCH_COMPARE_DATA_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>

namespace depcache::compare {

// The number of an item, or kTagBit plus the number of a tag.
using Key = uint32_t;
inline constexpr Key kTagBit = Key{1} << 31;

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
  std::array<char, 17> text_;
  size_t size_;
};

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
// of invalidations begun by then.
inline std::string MakeValue(Key item, uint32_t stamp) {
  std::string value(kValueBytes, 'v');
  std::memcpy(value.data(), &item, sizeof item);
  std::memcpy(value.data() + sizeof item, &stamp, sizeof stamp);
  return value;
}

// The stamp of `value`, or nothing if it is not a value of `item`.
inline std::optional<uint32_t> StampOf(std::string_view value, Key item) {
  static const std::string kModel = MakeValue(0, 0);
  constexpr size_t kHead = sizeof(Key) + sizeof(uint32_t);
  if (value.size() != kValueBytes ||
      std::memcmp(value.data(), &item, sizeof item) != 0 ||
      value.substr(kHead) != std::string_view(kModel).substr(kHead)) {
    return std::nullopt;
  }
  uint32_t stamp = 0;
  std::memcpy(&stamp, value.data() + sizeof item, sizeof stamp);
  return stamp;
}

}  // namespace depcache::compare

#endif  // DEPCACHE_TESTS_BENCH_COMPARE_DATA_H_
