#include "service/cluster/etcd/janitor.h"

#include <algorithm>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "service/cluster/invalidation/base.h"

namespace depcache::service::cluster {
namespace {

constexpr std::chrono::milliseconds kTidyEvery{100};
// The newest names stay, so that a server that was away briefly, or starts
// before the others, needs no member to copy from.
constexpr int64_t kNamesKept = 50'000;
constexpr int64_t kNamesBetweenTrims = 20'000;
// Each deleted key is an event for every member.
constexpr int64_t kKeysPerTrim = 20'000;
// A server that falls further behind has to read the names from their keys.
constexpr std::chrono::seconds kHistoryKept{10};
constexpr std::chrono::seconds kCompactEvery{5};

// The newest revision whose names no member needs in etcd.
absl::StatusOr<int64_t> SpareForAll(LocalMember& local,
                                    const Control& control) {
  int64_t revision = control.revision;
  for (const Member& member : control.Members()) {
    if (member.id == local.serving.place().self) {
      revision = std::min(revision, local.retention.Spare());
      continue;
    }
    const absl::StatusOr<peer::SpareResponse> spare = local.peers.Spare(member);
    DEPCACHE_RETURN_IF_ERROR(spare.status());
    revision = std::min(revision, spare->revision());
  }
  return revision;
}

// The keys that hold names, in the order in which they go.
struct Backlog {
  struct Key {
    std::string key;
    int64_t revision;
    int64_t names;
  };

  // Those of format 1, or else the log. Perhaps only the first of them.
  std::vector<Key> keys;
  // In all of etcd.
  int64_t names = 0;
};

absl::StatusOr<Backlog> ReadBacklog(LocalMember& local) {
  Backlog backlog;
  etcd::RangeRequest request = AllUnder(local.keys.log(), kKeysPerTrim);
  request.set_keys_only(true);
  DEPCACHE_RETURN_IF_ERROR(local.etcd.List(request, [&](etcd::KeyValue& each) {
    const std::string& key = each.key();
    int64_t names = 0;
    if (!absl::SimpleAtoi(key.substr(key.rfind('-') + 1), &names)) names = 1;
    backlog.names += names;
    if (std::ssize(backlog.keys) < kKeysPerTrim)
      backlog.keys.push_back({key, each.mod_revision(), names});
    return absl::OkStatus();
  }));
  request.MergeFrom(AllUnder(local.keys.names(), kKeysPerTrim));
  const absl::StatusOr<etcd::RangeResponse> old = local.etcd.Range(request);
  DEPCACHE_RETURN_IF_ERROR(old.status());
  backlog.names += old->count();
  if (old->count() > 0) backlog.keys.clear();
  for (const etcd::KeyValue& each : old->kvs())
    backlog.keys.push_back({each.key(), each.mod_revision(), 1});
  return backlog;
}

}  // namespace

Periodic::Pause Janitor::Step() {
  const ServingState::Place place = local_.serving.place();
  const std::vector<Member>& members = place.view->members();
  if (!local_.serving.CheckServing().ok() || members.empty() ||
      std::ranges::min_element(members, {}, &Member::joined)->id !=
          place.self) {
    mixed_ = Clock::now();
    tidy_at_.reset();
    return kTidyEvery;
  }
  absl::Status status = local_.format == 1 ? Upgrade(*place.view) : Trim();
  status.Update(Compact(place.self));
  if (status.ok() || absl::IsAborted(status) || absl::IsCancelled(status))
    return kTidyEvery;
  warner_.Warn(absl::StrCat("cannot keep etcd small: ", status.message()));
  return 10 * kTidyEvery;
}

absl::Status Janitor::Upgrade(const View& view) {
  if (!view.EveryMemberHas(Feature::kFormat2)) mixed_ = Clock::now();
  // A member of the earlier release that has only lost its lease comes back.
  if (Clock::now() < mixed_ + 2 * local_.options.lease) return absl::OkStatus();
  const absl::StatusOr<Control> control = local_.ReadControl();
  DEPCACHE_RETURN_IF_ERROR(control.status());
  if (!control->base || control->base->format != 1 ||
      FingerprintOf(control->Members()) != view.fingerprint()) {
    return absl::OkStatus();
  }
  DEPCACHE_RETURN_IF_ERROR(SwitchToFormat2(local_, *control));
  local_.Log(storage::Severity::kInfo,
             "every member is upgraded, so the cluster now uses format 2");
  return absl::OkStatus();
}

absl::Status Janitor::Trim() {
  const int64_t applied = local_.names_applied;
  if (tidy_at_ && applied < *tidy_at_ + kNamesBetweenTrims)
    return absl::OkStatus();
  const absl::StatusOr<Control> control = local_.ReadControl();
  DEPCACHE_RETURN_IF_ERROR(control.status());
  const absl::StatusOr<int64_t> spare = SpareForAll(local_, *control);
  DEPCACHE_RETURN_IF_ERROR(spare.status());
  if (*spare == held_back_at_) return absl::OkStatus();
  const absl::StatusOr<Backlog> backlog = ReadBacklog(local_);
  DEPCACHE_RETURN_IF_ERROR(backlog.status());

  int64_t left = backlog->names;
  int64_t newest = 0;
  std::string end;
  for (const Backlog::Key& each : backlog->keys) {
    if (left <= kNamesKept) break;
    if (each.revision > *spare) {
      if (end.empty()) held_back_at_ = *spare;
      break;
    }
    left -= each.names;
    newest = std::max(newest, each.revision);
    end = each.key + '\0';
  }
  if (!end.empty()) {
    const std::string& first = backlog->keys.front().key;
    etcd::TxnRequest txn;
    RequireNoPutSince(txn, newest, first, end);
    RequireNoPutSince(txn, control->revision, local_.keys.trimmed());
    etcd::Delete& range = *txn.add_success()->mutable_delete_range();
    range.set_key(first);
    range.set_range_end(end);
    AddPut(txn, local_.keys.trimmed(),
           std::to_string(std::max(control->trimmed, newest)));
    DEPCACHE_RETURN_IF_ERROR(local_.Commit(std::move(txn)).status());
  }
  if (left <= kNamesKept) tidy_at_ = applied;
  return absl::OkStatus();
}

absl::Status Janitor::Compact(int64_t self) {
  const Clock::time_point now = Clock::now();
  if (local_.options.compaction == Compaction::kOff ||
      (!revisions_.empty() && now < revisions_.back().first + kCompactEvery))
    return absl::OkStatus();
  revisions_.emplace_back(now, local_.applied.value());
  if (now < revisions_.front().first + kHistoryKept) return absl::OkStatus();
  const int64_t revision = revisions_.front().second;
  revisions_.pop_front();
  if (revision <= compacted_) return absl::OkStatus();

  if (local_.options.compaction == Compaction::kAuto) {
    const absl::StatusOr<bool> shared = HoldsOtherKeys();
    if (!shared.ok() && !absl::IsPermissionDenied(shared.status()))
      return shared.status();
    if (shared.value_or(true)) {
      WarnOnceOfHistory(shared.ok()
                            ? "it holds other keys too"
                            : "this user may not see what else it holds");
      return absl::OkStatus();
    }
  }
  DEPCACHE_RETURN_IF_ERROR(BlockOn(
      AwaitAllMembers(local_, self, revision, now + std::chrono::seconds(1))));
  absl::Status status = local_.etcd.Compact(revision);
  // Out of range if someone else has compacted further.
  if (status.ok() || absl::IsOutOfRange(status)) {
    compacted_ = revision;
  } else if (absl::IsPermissionDenied(status)) {
    WarnOnceOfHistory("it lets only root do that");
  } else {
    return status;
  }
  return absl::OkStatus();
}

absl::StatusOr<bool> Janitor::HoldsOtherKeys() {
  // To etcd, this is both the first key and the end of all keys.
  const std::string edge(1, '\0');
  const std::string& root = local_.keys.root();
  for (const auto& [from, to] :
       {std::pair(edge, root), std::pair(Keyspace::EndOf(root), edge)}) {
    etcd::RangeRequest request;
    request.set_key(from);
    request.set_range_end(to);
    request.set_limit(1);
    request.set_keys_only(true);
    const absl::StatusOr<etcd::RangeResponse> found =
        local_.etcd.Range(request);
    DEPCACHE_RETURN_IF_ERROR(found.status());
    if (!found->kvs().empty()) return true;
  }
  return false;
}

void Janitor::WarnOnceOfHistory(const std::string& cause) {
  if (std::exchange(warned_of_history_, true)) return;
  local_.Log(storage::Severity::kWarning,
             absl::StrCat("not compacting etcd's history, because ", cause,
                          "; set etcd's --auto-compaction-retention, or it "
                          "will fill up"));
}

}  // namespace depcache::service::cluster
