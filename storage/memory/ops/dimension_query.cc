#include "storage/memory/ops/dimension_query.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "storage/limits.h"
#include "storage/memory/ops/reads.h"
#include "storage/page_token.h"

namespace depcache::storage {
namespace {

// Keys copied out of the index under one hold of its lock.
constexpr size_t kKeysPerListing = 256;

// A page ends early after this many keys that are dead but not yet reclaimed,
// so that one call cannot occupy a thread for long.
constexpr size_t kMaxDeadPerPage = 20'000;

absl::Status CheckQuery(const DimensionQuery& query) {
  DEPCACHE_RETURN_IF_ERROR(
      CheckName(query.axis == Axis::kFirst ? "first" : "second", query.part));
  return CheckRange("page_size", query.page_size, kMaxPageSize);
}

bool MatchIsLive(Store& store, const DimensionQuery& query,
                 const std::string& other, Instant now) {
  const std::string key = query.axis == Axis::kFirst
                              ? absl::StrCat(ToAbsl(query.part), ".", other)
                              : absl::StrCat(other, ".", ToAbsl(query.part));
  return LookAt(store, Hashed(key), now, [&](const Item* item, Fate fate) {
    return IsHit(item, fate, now, Duration::zero());
  });
}

}  // namespace

absl::StatusOr<DimensionPage> ListDimension(Store& store,
                                            const DimensionQuery& query) {
  DEPCACHE_RETURN_IF_ERROR(CheckQuery(query));
  absl::StatusOr<std::string> after = ParsePageToken(query);
  if (!after.ok()) return after.status();
  const size_t page_size = query.page_size == 0
                               ? kDefaultPageSize
                               : static_cast<size_t>(query.page_size);
  const Instant now = store.clock.Now();

  DimensionPage page;
  size_t dead = 0;
  while (true) {
    const std::vector<std::string> others =
        store.dimensions.List(query.axis, query.part, *after,
                              std::min(kKeysPerListing, page_size + 1));
    if (others.empty()) return page;
    for (const std::string& other : others) {
      const bool live = MatchIsLive(store, query, other, now);
      if (live ? page.matches.size() == page_size : ++dead > kMaxDeadPerPage) {
        page.next_page_token = MakePageToken(query, *after);
        return page;
      }
      if (live) page.matches.push_back(other);
      *after = other;
    }
  }
}

}  // namespace depcache::storage
