#include "service/cluster/invalidation/follower.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "service/cluster/invalidation/base.h"
#include "service/cluster/invalidation/name_copy.h"
#include "service/cluster/periodic.h"
#include "storage/base/text.h"
#include "stored.pb.h"

namespace depcache::service::cluster {
namespace {

using storage::Scope;

constexpr int64_t kKeysPerPage = 20'000;

}  // namespace

absl::Status Follower::CatchUp() {
  local_.confirmed = 0;
  local_.last_invalidation = 0;
  DEPCACHE_RETURN_IF_ERROR(Begin());
  while (control_.trimmed > whole_) {
    DEPCACHE_RETURN_IF_ERROR(MakeUpForTrimmedNames());
    DEPCACHE_RETURN_IF_ERROR(Begin());
  }
  // A long copy could outlast the history, so it reads the newest pages. The
  // watch replays what lies between, before the member serves.
  etcd::RangeRequest request;
  // One pass over all names, rather than one for each page.
  if (whole_ > control_.base->floor) request.set_min_mod_revision(whole_ + 1);
  DEPCACHE_RETURN_IF_ERROR(CopyFromEtcd(request, Effect::kNone));
  const absl::StatusOr<Control> after = local_.ReadControl();
  DEPCACHE_RETURN_IF_ERROR(after.status());
  if (after->trimmed > whole_)
    return absl::AbortedError("names left etcd while it was copying them");
  whole_ = control_.revision;
  DEPCACHE_RETURN_IF_ERROR(Finish());
  AwaitLocalCopy(local_.cache);
  local_.caught_up_once = true;
  return absl::OkStatus();
}

absl::Status Follower::Begin() {
  absl::StatusOr<Control> control = local_.ReadControl();
  DEPCACHE_RETURN_IF_ERROR(control.status());
  AwaitLocalCopy(local_.cache);
  local_.applied.Reset();
  local_.retention.SetDurable(0);
  const storage::Position position = local_.cache.external().position();
  // The first release could pass over changes that its watch had skipped.
  const bool trusted = IsInCluster(position, *control) &&
                       (control->base->format != 1 || local_.caught_up_once);
  const int64_t held = trusted ? position.revision : 0;
  DEPCACHE_RETURN_IF_ERROR(SecureBase(local_, position, *control));
  control_ = *std::move(control);
  // The floor has overtaken every name from before it.
  whole_ = std::max(held, control_.base->floor);
  // First, or after a crash the floor would pass for another history's version.
  DEPCACHE_RETURN_IF_ERROR(
      copy_.Submit({.position = {{control_.base->cluster, whole_}}}));
  return ApplyFloor(false);
}

absl::Status Follower::MakeUpForTrimmedNames() {
  if (const std::vector<Member> members = control_.Members();
      !members.empty()) {
    const absl::StatusOr<int64_t> revision = CopyNamesFromMember(
        local_, copy_, members, control_.base->offset + whole_);
    DEPCACHE_RETURN_IF_ERROR(revision.status());
    if (*revision < control_.trimmed)
      return absl::UnavailableError("a member's copy of the names is behind");
    return copy_.Submit({.position = {{control_.base->cluster, *revision}}});
  }
  local_.Log(storage::Severity::kWarning,
             "this server lacks names that have left etcd, and there is no "
             "member to copy them from; waiting for one");
  if (!Rest(2 * local_.options.lease, [this] { return copy_.stopping(); }))
    return absl::CancelledError("stopping");
  DEPCACHE_RETURN_IF_ERROR(RaiseFloor(local_, control_));
  local_.Log(storage::Severity::kWarning,
             "no member came, so the version of every name has gone up");
  return absl::OkStatus();
}

absl::Status Follower::CopyFromEtcd(etcd::RangeRequest request, Effect effect) {
  const auto list = [&](const std::string& prefix, auto visit) {
    request.MergeFrom(AllUnder(prefix, kKeysPerPage));
    return local_.etcd.List(request, [&](etcd::KeyValue& each) {
      return each.mod_revision() > whole_ ? visit(each) : absl::OkStatus();
    });
  };
  // A name may be in several records, so they have to be put in order, together
  // with any name of format 1 that was written as late.
  std::vector<etcd::KeyValue> log;
  int64_t log_begins = storage::kMaxVersion;
  DEPCACHE_RETURN_IF_ERROR(list(local_.keys.log(), [&](etcd::KeyValue& each) {
    log_begins = std::min(log_begins, each.mod_revision());
    log.push_back(std::move(each));
    return absl::OkStatus();
  }));
  DEPCACHE_RETURN_IF_ERROR(list(local_.keys.names(), [&](etcd::KeyValue& each) {
    if (each.mod_revision() < log_begins) return ApplyNames(each, effect);
    log.push_back(std::move(each));
    return absl::OkStatus();
  }));
  std::ranges::sort(log, {}, &etcd::KeyValue::mod_revision);
  for (const etcd::KeyValue& each : log)
    DEPCACHE_RETURN_IF_ERROR(ApplyNames(each, effect));
  return absl::OkStatus();
}

absl::Status Follower::Follow() {
  absl::Status ending = local_.etcd.Watch(
      local_.queues.Pick(), local_.keys.root(), control_.revision + 1,
      [this](const etcd::WatchResponse& response) {
        return ApplyResponse(response);
      });
  if (!absl::IsOutOfRange(ending)) return ending;
  DEPCACHE_RETURN_IF_ERROR(BridgeGap());
  return absl::AbortedError(absl::StrCat(
      ending.message(), "; this member has read what it missed from the keys"));
}

// Applies the net effect of the history that the watch has lost. That is
// enough: for as long as this member has been a member, no invalidation in the
// gap has been acknowledged, and no member that joined in it has been admitted.
absl::Status Follower::BridgeGap() {
  absl::StatusOr<Control> now = local_.ReadControl();
  DEPCACHE_RETURN_IF_ERROR(now.status());
  if (!now->base || now->base->cluster != control_.base->cluster ||
      now->base->floor != control_.base->floor || now->revision < whole_ ||
      now->trimmed > whole_) {
    return absl::DataLossError(
        "etcd no longer has what this member missed while it was behind");
  }
  etcd::RangeRequest request;
  request.set_revision(now->revision);
  request.set_min_mod_revision(whole_ + 1);
  DEPCACHE_RETURN_IF_ERROR(CopyFromEtcd(request, Effect::kHard));
  control_ = *std::move(now);
  DEPCACHE_RETURN_IF_ERROR(ApplyFloor(control_.flushed > whole_));
  whole_ = control_.revision;
  return Finish();
}

absl::Status Follower::ApplyResponse(const etcd::WatchResponse& response) {
  const ServingState::Place place = local_.serving.place();
  bool member = place.view->Has(place.self);
  const int64_t before = control_.revision;
  absl::Status status;
  for (Events rest(response.events().data(), response.events().size());
       status.ok() && !rest.empty();) {
    const int64_t revision = rest.front()->kv().mod_revision();
    const auto* const end = std::ranges::find_if(rest, [&](const auto* event) {
      return event->kv().mod_revision() != revision;
    });
    const Events events = rest.first(end - rest.begin());
    rest.remove_prefix(events.size());
    // Some releases of etcd can send old events again.
    if (revision <= control_.revision) continue;
    status = CheckForGap(events);
    if (status.ok())
      status = ApplyRevision(events, member ? Effect::kAsGiven : Effect::kNone);
    member = member || control_.seats.contains(place.self);
  }
  if (control_.revision != before) status.Update(Finish());
  return status;
}

absl::Status Follower::CheckForGap(Events events) {
  const std::string count = local_.keys.count();
  for (const etcd::Event* event : events) {
    if (event->kv().key() == count &&
        event->kv().version() != control_.count + 1) {
      return absl::OutOfRangeError("etcd's watch has skipped changes");
    }
  }
  // Members of format 1 do not number their transactions. But etcd is known to
  // skip only what it has compacted, and then this read is OUT_OF_RANGE too.
  if (control_.base->format == 1 &&
      events.front()->kv().mod_revision() > control_.revision + 1) {
    etcd::RangeRequest request;
    request.set_key(count);
    request.set_revision(control_.revision + 1);
    return local_.etcd.Range(request).status();
  }
  return absl::OkStatus();
}

absl::Status Follower::ApplyRevision(Events events, Effect effect) {
  const int64_t revision = events.front()->kv().mod_revision();
  const std::string control = local_.keys.control();
  for (const etcd::Event* event : events) {
    const etcd::KeyValue& changed = event->kv();
    if (!changed.key().starts_with(control)) {
      if (!event->deleted())
        DEPCACHE_RETURN_IF_ERROR(ApplyNames(changed, effect));
      continue;
    }
    DEPCACHE_RETURN_IF_ERROR(
        control_.Update(local_.keys, changed, event->deleted()));
    // A new base moves every version up, and no item is any the worse.
    const bool flush = changed.key() == local_.keys.flush();
    if (flush || changed.key() == local_.keys.base())
      DEPCACHE_RETURN_IF_ERROR(ApplyFloor(flush && effect != Effect::kNone));
  }
  control_.revision = revision;
  // The end of a lease or a seat has no number, and could follow a gap.
  if (control_.counted == revision || control_.base->format == 1)
    whole_ = revision;
  return absl::OkStatus();
}

absl::Status Follower::ApplyNames(const etcd::KeyValue& changed,
                                  Effect effect) {
  const auto submit = [&](Scope scope, std::vector<std::string> names,
                          int64_t grace) {
    local_.names_applied += std::ssize(names);
    return Submit({.scope = scope,
                   .names = std::move(names),
                   .grace = storage::Duration(effect == Effect::kAsGiven
                                                  ? std::max<int64_t>(grace, 0)
                                                  : 0),
                   .version = control_.base->offset + changed.mod_revision(),
                   .kills = effect != Effect::kNone});
  };
  const std::string& key = changed.key();
  if (key.starts_with(local_.keys.log())) {
    stored::v1::Record record;
    if (!record.ParseFromString(changed.value()))
      return absl::DataLossError(storage::Quote(key) + " in etcd is damaged");
    for (const stored::v1::Record::Group& group : record.groups()) {
      DEPCACHE_RETURN_IF_ERROR(submit(
          group.namespaces() ? Scope::kNamespace : Scope::kTag,
          {group.names().begin(), group.names().end()}, group.grace_nanos()));
    }
    return absl::OkStatus();
  }
  for (const Scope scope : {Scope::kTag, Scope::kNamespace}) {
    const std::string prefix = local_.keys.name(scope);
    if (!key.starts_with(prefix) || key == prefix) continue;
    int64_t grace = 0;
    if (!absl::SimpleAtoi(changed.value(), &grace)) grace = 0;
    return submit(scope, {key.substr(prefix.size())}, grace);
  }
  return absl::OkStatus();
}

absl::Status Follower::ApplyFloor(bool kills) {
  const Base& base = *control_.base;
  local_.format = base.format;
  local_.base = base.offset;
  return Submit(
      {.scope = Scope::kEverything,
       .version = base.offset + std::max(base.floor, control_.flushed),
       .kills = kills});
}

absl::Status Follower::Submit(const storage::Followed& change) {
  const int64_t revision = change.version - control_.base->offset;
  if (change.kills && revision > local_.last_invalidation)
    local_.last_invalidation = revision;
  return copy_.Submit(change);
}

absl::Status Follower::Finish() {
  const ServingState::Place place = local_.serving.place();
  std::vector<Member> members = control_.Members();
  // Members of format 1 do not wait for one that has only its seat.
  if (!control_.leases.contains(place.self)) {
    std::erase_if(members,
                  [&](const Member& each) { return each.id == place.self; });
  }
  if (FingerprintOf(members) != place.view->fingerprint()) {
    View view(std::move(members), control_.revision);
    local_.peers.KeepOnly(view);
    local_.serving.SetView(std::move(view));
  }
  // The revision counts as applied once GetVersions shows it. A failing local
  // disk is no obstacle: etcd keeps the names until the disk has them.
  return copy_.Submit({.position = {{control_.base->cluster, whole_}}},
                      [&local = local_, revision = whole_](
                          const absl::StatusOr<storage::Version>& written) {
                        if (written.ok()) local.retention.SetDurable(revision);
                        local.applied.Advance(revision);
                      });
}

}  // namespace depcache::service::cluster
