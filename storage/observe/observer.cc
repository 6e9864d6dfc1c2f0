#include "storage/observe/observer.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "storage/limits.h"
#include "storage/memory/ops/access.h"

namespace depcache::storage {
namespace {

size_t FeedBytes(const Options& options) {
  return std::clamp(options.memory_bytes / 32, size_t{1} << 20,
                    size_t{64} << 20);
}

// "RUN.CURSOR.CHECK", where the check ties it to the query's filters.
std::string KeyPageToken(uint64_t run, ScanCursor cursor,
                         const KeyQuery& query) {
  const std::string place = absl::StrCat(run, ".", cursor, ".");
  const std::string covered = absl::StrCat(
      place, query.prefix.size(), ":", ToAbsl(query.prefix), ToAbsl(query.tag));
  return absl::StrCat(place, static_cast<uint32_t>(Hashed(covered).hash));
}

absl::StatusOr<ScanCursor> CursorOf(uint64_t run, const KeyQuery& query) {
  if (query.page_token.empty()) return 0;
  const std::vector<absl::string_view> parts =
      absl::StrSplit(ToAbsl(query.page_token), absl::MaxSplits('.', 2));
  uint64_t issuer = 0;
  ScanCursor cursor = 0;
  if (parts.size() == 3 && absl::SimpleAtoi(parts[0], &issuer) &&
      absl::SimpleAtoi(parts[1], &cursor)) {
    if (issuer != run) {
      return absl::FailedPreconditionError(
          "page_token is from another server, or from before a restart; list "
          "from the start");
    }
    if (query.page_token == KeyPageToken(run, cursor, query)) return cursor;
  }
  return absl::InvalidArgumentError(
      "page_token is malformed or belongs to another query");
}

}  // namespace

Observer::Observer(Store& store)
    : feed(FeedBytes(store.options)),
      key_uses(store.clock),
      tag_invalidations(store.clock),
      store_(store),
      run_(RandomBits()),
      largest_(store) {}

absl::StatusOr<KeyPage> Observer::ListKeys(const KeyQuery& query) {
  if (!query.prefix.empty())
    DEPCACHE_RETURN_IF_ERROR(CheckName("prefix", query.prefix));
  if (!query.tag.empty()) DEPCACHE_RETURN_IF_ERROR(CheckName("tag", query.tag));
  DEPCACHE_RETURN_IF_ERROR(
      CheckRange("page_size", query.page_size, kMaxPageSize));
  absl::StatusOr<ScanCursor> cursor = CursorOf(run_, query);
  if (!cursor.ok()) return cursor.status();
  const size_t size = query.page_size == 0
                          ? kDefaultPageSize
                          : static_cast<size_t>(query.page_size);
  KeyPage page;
  const auto keep = [&](const ItemView& item) {
    page.keys.push_back(
        {std::string(item.key), item.value.size(), item.time_left});
  };
  for (size_t examined = 0;
       examined < kMaxPageSize && page.keys.size() < size;) {
    const size_t step =
        std::min(size - page.keys.size(), kMaxPageSize - examined);
    examined += step;
    *cursor = ScanItems(
        store_, *cursor, step, keep,
        {.prefix = query.prefix, .tag = query.tag, .unchecked = true});
    if (*cursor == 0) return page;
  }
  page.next_page_token = KeyPageToken(run_, *cursor, query);
  return page;
}

absl::StatusOr<Top> Observer::GetTop(int64_t length) {
  DEPCACHE_RETURN_IF_ERROR(CheckRange("limit", length, kMaxTopLength));
  const size_t count =
      length == 0 ? kDefaultTopLength : static_cast<size_t>(length);
  RateSampler::Rates uses = key_uses.Report(count);
  Top top;
  top.window = uses.window;
  top.hottest = std::move(uses.greatest);
  top.invalidated = tag_invalidations.Report(count).greatest;
  largest_.Report(count, top);
  return top;
}

}  // namespace depcache::storage
