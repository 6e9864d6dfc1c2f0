// A shop whose pages are made of fragments, and whose fragments are made of
// rows. A fragment is on 2.5 pages and a row is in 2 fragments, on average.
#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_SHOP_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_SHOP_H_

#include <array>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <optional>
#include <string_view>

#include "tests/bench/support/data.h"

namespace depcache::bench {

inline constexpr uint32_t kFragmentsPerPage = 5;
inline constexpr uint32_t kRowsPerFragment = 3;
inline constexpr uint32_t kRowsPerPage = kFragmentsPerPage * kRowsPerFragment;
// So 95% of what the shop's users do is reading.
inline constexpr uint32_t kViewsPerRewrite = 19;

// For each row that went into an item, in order, the number of the rewrite that
// made it, or 0 if it is the original. The places left over are 0.
using RowStamps = std::array<uint32_t, kRowsPerPage>;

// The items are numbered: pages first, then fragments, then rows.
class Shop {
 public:
  explicit Shop(uint32_t items) : pages_(items / 10) {}

  uint32_t pages() const { return pages_; }
  uint32_t rows() const { return 3 * pages_; }

  Key FragmentOf(Key page, uint32_t i) const {
    return pages_ + Pick(page, i, 2 * pages_ / kFragmentsPerPage);
  }
  // Counts from 0; see KeyOfRow.
  uint32_t RowOf(Key fragment, uint32_t i) const {
    return Pick(fragment, i, rows() / kRowsPerFragment);
  }
  Key KeyOfRow(uint32_t row) const { return 3 * pages_ + row; }

  std::array<uint32_t, kRowsPerPage> RowsOfPage(Key page) const {
    std::array<uint32_t, kRowsPerPage> rows;
    for (uint32_t i = 0; i < kRowsPerPage; ++i) {
      rows[i] =
          RowOf(FragmentOf(page, i / kRowsPerFragment), i % kRowsPerFragment);
    }
    return rows;
  }

 private:
  // Each part comes from a range of its own, so an item's parts differ.
  static uint32_t Pick(Key whole, uint32_t i, uint32_t range) {
    uint64_t hash = (whole * 8ULL + i + 1) * 0x9e3779b97f4a7c15;
    hash = (hash ^ (hash >> 32)) * 0xd6e8feb86659fd93;
    return i * range + static_cast<uint32_t>((hash >> 32) * range >> 32);
  }

  uint32_t pages_;
};

// The bytes of a page, a fragment or a row.
class ShopValue {
 public:
  ShopValue(Key item, const RowStamps& stamps)
      : item_(item),
        digest_(std::accumulate(stamps.begin(), stamps.end(), uint32_t{0})),
        stamps_(stamps) {
    filling_.fill('v');
  }

  // Returns nothing unless `bytes` is an intact value of `item`.
  static std::optional<ShopValue> Parse(std::string_view bytes, Key item) {
    if (bytes.size() != sizeof(ShopValue)) return std::nullopt;
    RowStamps stamps;
    std::memcpy(&stamps, &bytes[offsetof(ShopValue, stamps_)], sizeof stamps);
    const ShopValue value(item, stamps);
    if (value.bytes() != bytes) return std::nullopt;
    return value;
  }

  std::string_view bytes() const {
    return {reinterpret_cast<const char*>(this), sizeof *this};
  }
  const RowStamps& stamps() const { return stamps_; }
  // Changes with each rewrite of a row. rows/shop.lua takes it as a version.
  uint32_t digest() const { return digest_; }

 private:
  // Read only as part of bytes().
  [[maybe_unused]] Key item_;
  uint32_t digest_;
  RowStamps stamps_;
  std::array<char, 32> filling_;
};
static_assert(sizeof(ShopValue) == kValueBytes);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_SHOP_H_
