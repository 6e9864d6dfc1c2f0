#ifndef DEPCACHE_TESTS_SHOP_CATALOG_H_
#define DEPCACHE_TESTS_SHOP_CATALOG_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace depcache::shop {

using Clock = std::chrono::steady_clock;
using Duration = Clock::duration;

inline constexpr uint32_t kProducts = 120'000;
inline constexpr uint32_t kBrands = 2000;
inline constexpr uint32_t kCardsPerListing = 12;
inline constexpr uint32_t kListings = kProducts / kCardsPerListing;
inline constexpr uint32_t kHomes = 50;
inline constexpr uint32_t kReports = 2000;

// A home page shows listings, a listing shows cards, and a card shows a
// product's row and its stock. A report sums up five products.
enum class Kind : uint8_t { kRow, kStock, kCard, kListing, kHome, kReport };

// A number in the shop's database, which each change raises by one. A brand
// changes softly, and the rest at once.
struct Source {
  enum Table : uint8_t { kProduct, kStock, kCategory, kBrand };
  Table table;
  uint32_t id;

  // Its tag, or for a category its namespace.
  std::string Name() const;
};

// The sums of the sources that a page shows, however deeply. Sources only grow,
// so a page is current if and only if its sums are.
struct Content {
  int64_t hard = 0;
  int64_t soft = 0;

  Content& operator+=(Content other) {
    hard += other.hard;
    soft += other.soft;
    return *this;
  }
  bool operator==(const Content&) const = default;
};

// Anything that the shop caches.
struct Page {
  Kind kind;
  uint32_t id;

  std::string Key() const;
  // What it reads from the database, and what it is assembled from.
  std::vector<Source> Sources() const;
  std::vector<Page> Parts() const;
  std::vector<std::string> Tags() const;
  // Zero for none.
  Duration Ttl() const;

  // The same content gives the same bytes, so a refill can restore an item.
  std::string Render(Content content) const;
  // Nothing unless `value` is, byte for byte, one that Render returns.
  std::optional<Content> Parse(const std::string& value) const;
};

// The category that a listing is in.
Source CategoryOf(uint32_t listing);

}  // namespace depcache::shop

#endif  // DEPCACHE_TESTS_SHOP_CATALOG_H_
