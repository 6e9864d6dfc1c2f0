#include "storage/versions/committer.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"

namespace depcache::storage::versions {
namespace {

// How often an idle thread checks the reservation, or retries a failed disk.
constexpr std::chrono::milliseconds kCommitterTick{250};
// A group takes no more invalidations once it has this many bytes of them.
constexpr size_t kGroupBytes = size_t{1} << 20;

template <typename Visit>
void ForEachKey(Scope scope, const std::vector<std::string>& names,
                Visit visit) {
  if (scope == Scope::kEverything) visit(std::string(kFlushKey));
  for (const std::string& name : names) visit(RecordKey(scope, name));
}

}  // namespace

Committer::Committer(const Options& options, Database& database,
                     Overlay& overlay, Counter& counter)
    : clock_(*options.clock),
      follower_(options.follower),
      log_(options.log),
      on_sync_(options.on_sync),
      database_(database),
      overlay_(overlay),
      counter_(counter),
      state_(database.initial_state()) {}

absl::Status Committer::Start(Version floor) {
  if (!follower_) {
    state_.last_version = std::max(state_.last_version + kRestartGap, floor);
    state_.source = state_.revision = 0;
  } else if (state_.source == 0 && state_.last_version > 1) {
    state_.last_version += kRestartGap;
  }
  counter_.StartAfter(std::max(state_.reserved, floor));
  DEPCACHE_RETURN_IF_ERROR(Write({}, NextReservation()));
  thread_ = std::thread([this] { Run(); });
  return absl::OkStatus();
}

absl::Status Committer::Stop() {
  {
    const Lock lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  thread_.join();
  if (!healthy_) Recover();
  // If this fails, the reservation that is on disk covers the counter.
  if (healthy_) Write({}, counter_.last()).IgnoreError();
  if (overlay_.empty()) return absl::OkStatus();
  return absl::UnavailableError(
      absl::StrCat("some invalidations are not on disk: ", failure_.message()));
}

absl::Status Committer::CheckRoom() const {
  if (follower_ && overlay_.full())
    return absl::ResourceExhaustedError("the disk has refused too many names");
  const size_t bytes = queued_bytes_;
  if (bytes < kMaxQueueBytes) return absl::OkStatus();
  return absl::ResourceExhaustedError(absl::StrCat(
      bytes, " bytes of invalidations are waiting for the disk; the limit is ",
      kMaxQueueBytes));
}

void Committer::Record(Followed change, Callback<Version> done) {
  size_t bytes = sizeof(Invalidation);
  for (const std::string& name : change.names)
    bytes += sizeof(name) + name.size();
  queued_bytes_ += bytes;
  {
    // Reading the clock under the lock keeps times in the order of versions.
    const Lock lock(mutex_);
    queue_.push_back({std::move(change), std::move(done), bytes, clock_.Now()});
  }
  wake_.notify_one();
}

Position Committer::position() const {
  const Lock lock(mutex_);
  return position_;
}

DiskStats Committer::stats() const {
  return {.healthy = healthy_, .syncs = syncs_, .write_errors = write_errors_};
}

void Committer::Run() {
  for (Group group; TakeGroup(group); group.clear()) {
    if (!healthy_ && std::chrono::steady_clock::now() >= next_retry_) Recover();
    // With no group, a commit tops up the reservation, or brings out a failure
    // in the background so that recovery does not wait for a caller to hit it.
    const bool due = database_.stopped() ||
                     counter_.reserved() - counter_.last() <= kReservation / 2;
    if (!group.empty() || (healthy_ && due)) Commit(group);
    if (const absl::Status error = database_.TakeCompactionError();
        healthy_ && !error.ok()) {
      log_(Severity::kWarning, FromAbsl(error.message()));
    }
  }
}

bool Committer::TakeGroup(Group& group) {
  const Lock lock(mutex_);
  if (queue_.empty() && !stopping_) wake_.wait_for(mutex_, kCommitterTick);
  for (size_t bytes = 0; bytes < kGroupBytes && !queue_.empty();) {
    bytes += queue_.front().bytes;
    group.push_back(std::move(queue_.front()));
    queue_.pop_front();
  }
  return !group.empty() || !stopping_;
}

void Committer::Commit(Group& group) {
  for (Invalidation& each : group) {
    if (!follower_) each.version = state_.last_version + 1;
    state_.last_version = std::max(state_.last_version, each.version);
    if (!each.position) continue;
    state_.source = each.position->source;
    state_.revision = each.position->revision;
  }
  {
    const Lock lock(mutex_);
    position_ = {state_.source, state_.revision, state_.last_version};
  }
  if (healthy_ && !Write(RecordsOf(group), NextReservation()).ok()) {
    log_(Severity::kError,
         absl::StrCat(failure_.message(),
                      "; invalidations are not durable until it recovers"));
  }
  for (const Invalidation& each : group) {
    queued_bytes_ -= each.bytes;
    if (healthy_) {
      each.done(each.version);
      continue;
    }
    ForEachKey(each.scope, each.names, [&](const std::string& key) {
      overlay_.Add(key, each.version, /*may_fold=*/!follower_);
    });
    each.done(absl::UnavailableError(
        absl::StrCat("the invalidation took effect but is not durable: ",
                     failure_.message())));
  }
}

Records Committer::RecordsOf(const Group& group) const {
  Records records;
  for (const Invalidation& each : group) {
    ForEachKey(each.scope, each.names, [&](std::string key) {
      const auto [entry, is_new] = records.try_emplace(std::move(key));
      auto& record = *entry;
      Duration grace = each.grace;
      if (is_new && grace > Duration::zero()) {
        const absl::Status read = database_.Read(
            Database::Reach::kDisk,
            [&](Database::Finder find) { record.second = find(record.first); });
        // Without the earlier invalidations, only a hard one hides none.
        if (!read.ok()) grace = Duration::zero();
      }
      record.second.Add(each.version, each.time, grace);
    });
  }
  return records;
}

void Committer::Recover() {
  if (database_.Reopen().ok() &&
      Write(overlay_.Copy(), NextReservation()).ok()) {
    overlay_.Clear();
    log_(Severity::kInfo,
         "the data directory has recovered; every invalidation is on disk");
    healthy_ = true;
  }
  next_retry_ = std::chrono::steady_clock::now() + kCommitterTick;
}

absl::Status Committer::Write(const Records& records, Version reserved) {
  state_.reserved = reserved;
  const Instant began = clock_.Now();
  absl::Status status = database_.Write(records, state_);
  if (status.ok()) {
    ++syncs_;
    on_sync_(clock_.Now() - began);
    counter_.ReserveUpTo(reserved);
  } else {
    ++write_errors_;
    failure_ = status;
    healthy_ = false;
  }
  return status;
}

Version Committer::NextReservation() const {
  return std::min(counter_.last() + kReservation, kMaxVersion);
}

}  // namespace depcache::storage::versions
