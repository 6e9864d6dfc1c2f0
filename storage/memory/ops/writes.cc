#include "storage/memory/ops/writes.h"

#include <charconv>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "storage/limits.h"
#include "storage/memory/entry.h"
#include "storage/memory/ops/dependencies.h"
#include "storage/memory/ops/reads.h"
#include "storage/memory/ops/write_checks.h"
#include "storage/memory/reclaim/eviction.h"

namespace depcache::storage {

namespace {

SetOutcome MatchVersion(const Entry& entry, bool found, Version if_version) {
  if (!found) return SetOutcome::kNotFound;
  return if_version == 0 || if_version == entry.item()->version()
             ? SetOutcome::kStored
             : SetOutcome::kVersionMismatch;
}

absl::StatusOr<SetOutcome> DeleteMatching(Store& store, std::string_view key,
                                          Version if_version,
                                          bool finds_outdated) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  DEPCACHE_RETURN_IF_ERROR(CheckVersion("if_version", if_version));
  SetOutcome outcome{};
  {
    Entry entry(store, Hashed(key));
    outcome = MatchVersion(entry,
                           entry.live() || (finds_outdated && entry.outdated()),
                           if_version);
    if (outcome == SetOutcome::kVersionMismatch) return outcome;
    entry.Delete();
  }
  store.checkpoints.Mark();
  // The record of recent changes may have grown.
  MakeRoom(store);
  return outcome;
}

}  // namespace

absl::StatusOr<bool> DeleteItem(Store& store, std::string_view key) {
  const absl::StatusOr<SetOutcome> outcome =
      DeleteMatching(store, key, 0, /*finds_outdated=*/false);
  if (!outcome.ok()) return outcome.status();
  return *outcome == SetOutcome::kStored;
}

absl::StatusOr<SetOutcome> DeleteItemIf(Store& store, std::string_view key,
                                        Version if_version) {
  return DeleteMatching(store, key, if_version, /*finds_outdated=*/true);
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

absl::StatusOr<EditResult> EditItem(Store& store, std::string_view key,
                                    const EditOptions& options, Editor edit) {
  DEPCACHE_RETURN_IF_ERROR(CheckName("key", key));
  DEPCACHE_RETURN_IF_ERROR(CheckVersion("if_version", options.if_version));
  if (options.ttl) DEPCACHE_RETURN_IF_ERROR(CheckTtl(*options.ttl));
  EditResult result;
  {
    Entry entry(store, Hashed(key));
    result.outcome = MatchVersion(
        entry, entry.live() || (options.outdate && entry.outdated()),
        options.if_version);
    if (result.outcome != SetOutcome::kStored) return result;
    const Item& old = *entry.item();
    const absl::StatusOr<std::string> value = edit(old.value());
    if (!value.ok()) return value.status();
    DEPCACHE_RETURN_IF_ERROR(
        CheckFits(store, key.size(), value->size(), old.tags().size()));
    Ref<Item> item =
        old.CopyWith(store.heap, *value, options.flags.value_or(old.flags()));
    entry.RecallCopies();
    DEPCACHE_RETURN_IF_ERROR(AssignVersion(store, *item));
    if (options.ttl) item->set_expires(ExpiryFor(entry.now(), *options.ttl));
    if (options.outdate) item->set_outdated();
    result.version = item->version();
    result.time_left = TimeLeft(*item, entry.now());
    entry.Update(std::move(item));
  }
  MakeRoom(store, key);
  return result;
}

absl::StatusOr<std::optional<int64_t>> IncrementItem(Store& store,
                                                     std::string_view key,
                                                     int64_t delta) {
  int64_t sum = 0;
  const absl::StatusOr<EditResult> result =
      EditItem(store, key, {},
               [&](std::string_view text) -> absl::StatusOr<std::string> {
                 int64_t number = 0;

                 const auto [stop, error] =
                     std::from_chars(text.begin(), text.end(), number);
                 if (error != std::errc() || stop != text.end()) {
                   return absl::FailedPreconditionError(absl::StrCat(
                       "the value of ", Quote(key), " is not a decimal int64"));
                 }
                 if (__builtin_add_overflow(number, delta, &sum)) {
                   return absl::OutOfRangeError(absl::StrCat(
                       "adding ", delta, " to ", number, ", the value of ",
                       Quote(key), ", overflows int64"));
                 }
                 return absl::StrCat(sum);
               });
  if (!result.ok()) return result.status();
  return result->outcome == SetOutcome::kStored ? std::optional(sum)
                                                : std::nullopt;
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
    entry.Retag(old.CopyWith(store.heap, old.value(), std::move(added)));
  }
  MakeRoom(store, key);
  return absl::OkStatus();
}

}  // namespace depcache::storage
