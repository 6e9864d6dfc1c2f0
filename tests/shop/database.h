#ifndef DEPCACHE_TESTS_SHOP_DATABASE_H_
#define DEPCACHE_TESTS_SHOP_DATABASE_H_

#include <array>
#include <cstdint>
#include <vector>

#include "tests/shop/catalog.h"

namespace depcache::shop {

// The value of every Source. Not thread-safe.
class Database {
 public:
  Database() { tables_.fill(std::vector<int64_t>(kProducts)); }

  void Change(Source source) { ++tables_[source.table][source.id]; }

  // Of the page's own sources.
  Content Read(Page page) const {
    Content content;
    for (const Source source : page.Sources()) {
      (source.table == Source::kBrand ? content.soft : content.hard) +=
          tables_[source.table][source.id];
    }
    return content;
  }

  // What the page shows if it is built now.
  Content Current(Page page) const {
    Content content = Read(page);
    for (const Page part : page.Parts()) content += Current(part);
    return content;
  }

 private:
  std::array<std::vector<int64_t>, Source::kBrand + 1> tables_;
};

}  // namespace depcache::shop

#endif  // DEPCACHE_TESTS_SHOP_DATABASE_H_
