#include "storage/memory/ops/write_checks.h"

#include <algorithm>
#include <string_view>

#include "absl/container/inlined_vector.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/limits.h"

namespace depcache::storage {

absl::Status CheckFits(const Store& store, size_t key_bytes, size_t value_bytes,
                       size_t tag_count, size_t extra_bytes) {
  if (value_bytes > store.options.max_value_bytes) {
    return absl::InvalidArgumentError(absl::StrCat(
        "value is ", value_bytes, " bytes; the limit is ",
        store.options.max_value_bytes, " bytes (--max-value-size)"));
  }
  // The smallest index, dimension and graph entries that a lone item needs.
  constexpr size_t kLoneItemBytes = 1024;
  const size_t needed =
      Item::MostFootprintFor(tag_count, key_bytes, value_bytes) + extra_bytes +
      kLoneItemBytes;
  if (needed <= store.budget.limit()) return absl::OkStatus();
  return absl::ResourceExhaustedError(absl::StrCat(
      "value is ", value_bytes, " bytes and its item needs ", needed,
      " bytes; the limit is ", store.budget.limit(), " bytes (--memory)"));
}

absl::StatusOr<TagRefs> InternTags(Store& store, Names names) {
  if (names.empty()) return TagRefs();
  DEPCACHE_RETURN_IF_ERROR(CheckNames("tags", names, kMaxPerRequest));
  absl::InlinedVector<std::string_view, 8> distinct(names.begin(), names.end());
  std::sort(distinct.begin(), distinct.end());
  distinct.erase(std::unique(distinct.begin(), distinct.end()), distinct.end());
  DEPCACHE_RETURN_IF_ERROR(
      CheckCount("tags", distinct.size(), kMaxTagsPerItem));
  return store.tags.Intern(distinct);
}

absl::Status AssignVersion(Store& store, Item& item) {
  const Version version = store.counter.Next();
  if (version > store.counter.limit()) {
    return absl::UnavailableError(
        absl::StrCat("no item versions are left until ",
                     store.options.follower ? "etcd" : "the data directory",
                     " is writable again"));
  }
  item.set_version(version);
  return absl::OkStatus();
}

}  // namespace depcache::storage
