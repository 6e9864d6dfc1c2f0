#include "storage/invalidator.h"

#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/limits.h"
#include "storage/memory/ops/invalidation.h"

namespace depcache::storage {
namespace {

constexpr size_t kMaxWaitingBytes = size_t{16} << 20;

size_t BytesOfWaiting(const std::vector<std::string>& names) {
  // With its callbacks.
  size_t bytes = 256;
  for (const std::string& name : names) bytes += sizeof(name) + name.size();
  return bytes;
}

absl::Status CheckTolerances(const char* field,
                             const std::vector<Duration>& tolerances,
                             Names names) {
  if (!tolerances.empty() && tolerances.size() != names.size()) {
    return absl::InvalidArgumentError(
        absl::StrCat(field, " has ", tolerances.size(), " entries for ",
                     names.size(), " names; give none, or one for each"));
  }
  for (const Duration tolerance : tolerances) {
    DEPCACHE_RETURN_IF_ERROR(CheckDuration(field, tolerance));
  }
  return absl::OkStatus();
}

// Watchers hear of an invalidation when its caller does.
Callback<Version> Announcing(Feed& feed, Announcement announcement,
                             Callback<Version> done) {
  return [&feed, announcement = std::move(announcement),
          done = std::move(done)](absl::StatusOr<Version> version) mutable {
    announcement.version = version.value_or(0);
    feed.Announce(std::move(announcement));
    done(std::move(version));
  };
}

}  // namespace

void Invalidator::Invalidate(Scope scope, Names names, Duration grace,
                             Callback<Version> done) {
  std::vector<std::string> canonical;
  absl::Status status = Canonicalize(scope, names, canonical);
  status.Update(CheckDuration("grace", grace));
  status.Update(CheckRoom());
  if (!status.ok()) {
    done(std::move(status));
    return;
  }
  if (observer_.feed.watched())
    done =
        Announcing(observer_.feed, {scope, canonical, grace}, std::move(done));
  // Memory and copies first: whoever sees the new version must not find the old
  // items.
  const Recalls recalls = Apply(scope, canonical, grace);
  if (scope == Scope::kEverything)
    store_.options.log(Severity::kInfo, "a client has flushed the cache");
  const size_t bytes = recalls.empty() ? 0 : BytesOfWaiting(canonical);
  waiting_bytes_ += bytes;
  store_.holds.Await(
      recalls, [this, scope, names = std::move(canonical), grace, bytes,
                done = std::move(done)](const absl::Status& recalled) mutable {
        if (!recalled.ok()) done = [done, recalled](auto&&) { done(recalled); };
        versions_.Record(scope, std::move(names), grace, std::move(done));
        waiting_bytes_ -= bytes;
      });
}

absl::Status Invalidator::CheckRoom() const {
  const size_t bytes = waiting_bytes_;
  if (bytes < kMaxWaitingBytes) return versions_.CheckRoom();
  return absl::ResourceExhaustedError(absl::StrCat(
      bytes, " bytes of invalidations are waiting for recalls; the limit is ",
      kMaxWaitingBytes));
}

absl::Status Invalidator::Follow(const Followed& change,
                                 const Callback<Version>& done) {
  // An empty change always passes, so that a stop can wait for the queue.
  if (!change.names.empty() || change.position)
    DEPCACHE_RETURN_IF_ERROR(versions_.CheckRoom());
  if (change.kills)
    HoldUpFollowing(Apply(change.scope, change.names, change.grace));
  // Whoever reads the feed of a follower waits for the other followers.
  if (change.kills && observer_.feed.watched()) {
    observer_.feed.Announce(
        {change.scope, change.names, change.grace, change.version});
  }
  if (!store_.holds.may_wait()) {
    versions_.Follow(change, done);
    return absl::OkStatus();
  }
  versions_.Follow(change, [this, done, &turn = followed_.TakeTurn()](
                               const absl::StatusOr<Version>& version) {
    followed_.Run(turn, [done, version] { done(version); });
  });
  return absl::OkStatus();
}

void Invalidator::DropPartitions(absl::Span<const size_t> partitions) {
  HoldUpFollowing(ForgetPartitions(store_, partitions));
}

void Invalidator::HoldUpFollowing(const Recalls& recalls) {
  if (recalls.empty()) return;
  store_.holds.Await(recalls,
                     [this, &turn = followed_.TakeTurn()](const absl::Status&) {
                       followed_.Run(turn, [] {});
                     });
}

Recalls Invalidator::Apply(Scope scope, const std::vector<std::string>& names,
                           Duration grace) {
  Recalls recalls = store_.holds.Recall(scope, names, [&] {
    InvalidateInMemory(store_, sweeper_, scope, names, grace);
  });
  if (scope == Scope::kTag) {
    for (const std::string& tag : names) observer_.tag_invalidations.Count(tag);
  }
  if (scope == Scope::kEverything) {
    ++flushes_;
  } else {
    (scope == Scope::kTag ? tags_ : namespaces_) += std::ssize(names);
  }
  return recalls;
}

void Invalidator::GetVersions(Names tags, Names namespaces,
                              Tolerances max_staleness,
                              Callback<Versions> done) {
  std::vector<std::string> tag_names;
  std::vector<std::string> namespace_names;
  absl::Status status = Canonicalize(Scope::kTag, tags, tag_names);
  status.Update(Canonicalize(Scope::kNamespace, namespaces, namespace_names));
  status.Update(CheckCount("tags with namespaces",
                           tags.size() + namespaces.size(), kMaxPerRequest));
  status.Update(CheckDuration("max_staleness", max_staleness.all));
  status.Update(CheckTolerances("tag_max_staleness", max_staleness.tags, tags));
  status.Update(CheckTolerances("namespace_max_staleness",
                                max_staleness.namespaces, namespaces));
  if (!status.ok()) {
    done(std::move(status));
    return;
  }
  versions_.Read(std::move(tag_names), std::move(namespace_names),
                 std::move(max_staleness), std::move(done));
}

void Invalidator::AddTo(Stats& stats) const {
  stats.tag_invalidations = tags_;
  stats.namespace_invalidations = namespaces_;
  stats.flushes = flushes_;
  stats.disk = versions_.stats();
}

}  // namespace depcache::storage
