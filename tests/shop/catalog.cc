#include "tests/shop/catalog.h"

#include <array>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace depcache::shop {
namespace {

// Fixed for a page, and unrelated to its popularity.
uint32_t Scatter(uint32_t id) { return id * 2654435761U >> 12; }

size_t PaddingOf(Page page) {
  switch (page.kind) {
    case Kind::kRow:
      return size_t{100} << Scatter(page.id) % 6;
    case Kind::kCard:
      return 400 + Scatter(page.id) % 800;
    case Kind::kListing:
      return 4000 + Scatter(page.id) % 16'000;
    case Kind::kHome:
      return 60'000;
    default:
      return 2000;
  }
}

}  // namespace

std::string Source::Name() const {
  static constexpr std::array kNames = {
      "product:", "stock:", "category:", "brand:"};
  return absl::StrCat(kNames[table], id);
}

Source CategoryOf(uint32_t listing) {
  return {Source::kCategory, listing / 10};
}

std::string Page::Key() const {
  static constexpr std::array kNames = {
      "row:", "stock:", "card:", ":listing:", "home:", "report:"};
  return absl::StrCat(kind == Kind::kListing ? CategoryOf(id).Name() : "",
                      kNames[static_cast<size_t>(kind)], id);
}

std::vector<Source> Page::Sources() const {
  switch (kind) {
    case Kind::kRow:
      return {{Source::kProduct, id}, {Source::kBrand, Scatter(id) % kBrands}};
    case Kind::kStock:
      return {{Source::kStock, id}};
    case Kind::kListing:
      return {CategoryOf(id)};
    case Kind::kReport: {
      std::vector<Source> products;
      for (uint32_t i = 0; i < 5; ++i)
        products.push_back({Source::kProduct, Scatter(5 * id + i) % kProducts});
      return products;
    }
    default:
      return {};
  }
}

std::vector<Page> Page::Parts() const {
  std::vector<Page> parts;
  if (kind == Kind::kCard) return {{Kind::kRow, id}, {Kind::kStock, id}};
  if (kind == Kind::kListing) {
    for (uint32_t i = 0; i < kCardsPerListing; ++i)
      parts.push_back({Kind::kCard, id * kCardsPerListing + i});
  } else if (kind == Kind::kHome) {
    for (uint32_t i = 0; i < 4; ++i)
      parts.push_back({Kind::kListing, id + 20 * i});
  }
  return parts;
}

std::vector<std::string> Page::Tags() const {
  std::vector<std::string> tags;
  for (const Source source : Sources()) {
    if (source.table == Source::kProduct || source.table == Source::kBrand)
      tags.push_back(source.Name());
  }
  return tags;
}

Duration Page::Ttl() const {
  using std::chrono::seconds;
  if (kind == Kind::kStock && id % 16 == 0)
    return seconds(1 + Scatter(id) % 20);
  if (kind == Kind::kRow && id % 2 == 0) return seconds(20 + Scatter(id) % 20);
  return kind == Kind::kReport ? seconds(20) : Duration::zero();
}

std::string Page::Render(Content content) const {
  // A number, for Increment.
  if (kind == Kind::kStock) return absl::StrCat(content.hard);
  const auto filler =
      static_cast<char>('a' + (content.hard + content.soft) % 26);
  return absl::StrCat(content.hard, " ", content.soft, " ", Key())
      .append(PaddingOf(*this), filler);
}

std::optional<Content> Page::Parse(const std::string& value) const {
  const std::vector<absl::string_view> words =
      absl::StrSplit(value, absl::MaxSplits(' ', 2));
  Content content;
  if (!absl::SimpleAtoi(words[0], &content.hard) ||
      (words.size() > 1 && !absl::SimpleAtoi(words[1], &content.soft)) ||
      value != Render(content)) {
    return std::nullopt;
  }
  return content;
}

}  // namespace depcache::shop
