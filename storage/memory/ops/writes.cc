#include "storage/memory/ops/writes.h"

#include <charconv>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "storage/limits.h"
#include "storage/memory/entry.h"
#include "storage/memory/ops/dependencies.h"
#include "storage/memory/ops/write_checks.h"
#include "storage/memory/reclaim/eviction.h"

namespace depcache::storage {

absl::StatusOr<bool> DeleteItem(Store& store, std::string_view key) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  bool live = false;
  {
    Entry entry(store, Hashed(key));
    live = entry.live();
    entry.Delete();
  }
  store.checkpoints.Mark();
  // The record of recent changes may have grown.
  MakeRoom(store);
  return live;
}

absl::StatusOr<bool> TouchItem(Store& store, std::string_view key,
                               Duration ttl) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  DEPCACHE_RETURN_IF_ERROR(CheckTtl(ttl));
  {
    Entry entry(store, Hashed(key));
    if (!entry.live()) return false;
    entry.SetExpiry(ExpiryFor(entry.now(), ttl));
    store.recency.MarkUsed(*entry.item());
  }
  MakeRoom(store, key);
  return true;
}

absl::StatusOr<bool> EditItem(Store& store, std::string_view key, Editor edit) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  {
    Entry entry(store, Hashed(key));
    if (!entry.live()) return false;
    const Item& old = *entry.item();
    const absl::StatusOr<std::string> value = edit(old.value());
    if (!value.ok()) return value.status();
    DEPCACHE_RETURN_IF_ERROR(
        CheckFits(store, key.size(), value->size(), old.tags().size()));
    Ref<Item> item = old.CopyWith(store.heap, *value);
    DEPCACHE_RETURN_IF_ERROR(AssignVersion(store, *item));
    entry.Update(std::move(item));
  }
  MakeRoom(store, key);
  return true;
}

absl::StatusOr<std::optional<int64_t>> IncrementItem(Store& store,
                                                     std::string_view key,
                                                     int64_t delta) {
  int64_t sum = 0;
  const absl::StatusOr<bool> found = EditItem(
      store, key, [&](std::string_view text) -> absl::StatusOr<std::string> {
        int64_t number = 0;

        const auto [stop, error] =
            std::from_chars(text.begin(), text.end(), number);
        if (error != std::errc() || stop != text.end()) {
          return absl::FailedPreconditionError(absl::StrCat(
              "the value of ", Quote(key), " is not a decimal int64"));
        }
        if (__builtin_add_overflow(number, delta, &sum)) {
          return absl::OutOfRangeError(
              absl::StrCat("adding ", delta, " to ", number, ", the value of ",
                           Quote(key), ", overflows int64"));
        }
        return absl::StrCat(sum);
      });
  if (!found.ok()) return found.status();
  return *found ? std::optional(sum) : std::nullopt;
}

absl::Status TagItem(Store& store, std::string_view key, Names tags) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  // Interned first, so that the records catch each invalidation that is ordered
  // after this call.
  absl::StatusOr<TagRefs> given = InternTags(store, tags);
  if (!given.ok()) return given.status();
  {
    Entry entry(store, Hashed(key));
    if (!entry.live()) return NotLiveError("key", key);
    const Item& old = *entry.item();
    TagRefs added;
    for (Ref<Tag>& tag : *given) {
      if (!old.HasTag(*tag)) added.push_back(std::move(tag));
    }
    if (added.empty()) return absl::OkStatus();
    const size_t total = old.tags().size() + added.size();
    if (total > kMaxTagsPerItem) {
      return absl::ResourceExhaustedError(
          absl::StrCat("tags would give ", Quote(key), " ", total,
                       " tags; the limit is ", kMaxTagsPerItem));
    }
    entry.Amend(old.CopyWith(store.heap, old.value(), std::move(added)));
  }
  MakeRoom(store, key);
  return absl::OkStatus();
}

}  // namespace depcache::storage
