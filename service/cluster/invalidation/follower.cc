#include "service/cluster/invalidation/follower.h"

#include <algorithm>
#include <future>
#include <memory>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "common/status_macros.h"

namespace depcache::service::cluster {
namespace {

using storage::Scope;
using storage::Version;

constexpr int64_t kVersionsPerPage = 10'000;
constexpr std::chrono::milliseconds kDiskPause{1};

const etcd::KeyValue* FindKey(const etcd::RangeResponse& range,
                              const std::string& key) {
  for (const etcd::KeyValue& each : range.kvs()) {
    if (each.key() == key) return &each;
  }
  return nullptr;
}

int64_t NewClusterId() {
  std::random_device device;
  return std::uniform_int_distribution<int64_t>(1,
                                                storage::kMaxVersion)(device);
}

void IgnoreVersion(const absl::StatusOr<Version>& /*version*/) {}

}  // namespace

absl::StatusOr<Follower::Base> Follower::ParseBase(const std::string& value) {
  const std::vector<std::string> words = absl::StrSplit(value, ' ');
  Base base;
  const auto in_range = [](int64_t number) {
    return number > 0 && number <= storage::kMaxVersion;
  };
  if (words.size() == 3 && words[0] == std::to_string(Keyspace::kFormat) &&
      absl::SimpleAtoi(words[1], &base.cluster) && in_range(base.cluster) &&
      absl::SimpleAtoi(words[2], &base.offset) && in_range(base.offset)) {
    return base;
  }
  return absl::DataLossError(
      "the cluster's record in etcd is damaged, or is of a newer format than "
      "this server reads");
}

absl::Status Follower::CatchUp() {
  absl::StatusOr<etcd::RangeResponse> control = ReadControl(0);
  DEPCACHE_RETURN_IF_ERROR(control.status());
  AwaitLocalCopy(local_.cache);
  local_.applied.Reset();
  local_.confirmed = 0;

  storage::Position position = local_.cache.external().position();
  DEPCACHE_RETURN_IF_ERROR(SecureBase(*control, position));

  // If etcd still has the history since the local copy, the watch replays it.
  if (position.revision != 0) {
    if (absl::StatusOr<etcd::RangeResponse> then =
            ReadControl(position.revision);
        then.ok()) {
      DEPCACHE_RETURN_IF_ERROR(ApplyControl(*then).status());
      return Finish(position.revision);
    }
  }
  const absl::StatusOr<int64_t> floor = ApplyControl(*control);
  DEPCACHE_RETURN_IF_ERROR(floor.status());
  DEPCACHE_RETURN_IF_ERROR(Submit(
      {.position = {{base_.cluster, position.revision}}}, IgnoreVersion));
  // A long copy could outlast the history, so it reads the newest pages. The
  // watch replays what lies between, before the member serves.
  DEPCACHE_RETURN_IF_ERROR(
      CopyVersions(std::max(*floor, position.revision), 0, Effect::kNone));
  return Finish(control->header().revision());
}

absl::StatusOr<int64_t> Follower::ApplyControl(
    const etcd::RangeResponse& control) {
  const etcd::KeyValue* base = FindKey(control, local_.keys.base());
  if (base == nullptr)
    return absl::NotFoundError("the cluster's record in etcd is gone");
  DEPCACHE_RETURN_IF_ERROR(Apply(*base, Effect::kNone));
  for (const etcd::KeyValue& each : control.kvs()) {
    // The base has overtaken a Flush from before it.
    if (each.mod_revision() > base->mod_revision() ||
        each.key().starts_with(local_.keys.members())) {
      DEPCACHE_RETURN_IF_ERROR(Apply(each, Effect::kNone));
    }
  }
  return base->mod_revision();
}

absl::StatusOr<etcd::RangeResponse> Follower::ReadControl(int64_t revision) {
  etcd::RangeRequest request;
  request.set_key(local_.keys.control());
  request.set_range_end(Keyspace::EndOf(request.key()));
  request.set_revision(revision);
  return local_.etcd.Range(request);
}

// Makes sure that the cluster exists and that all its versions are above any
// which this member gave out on its own or in another cluster. Clears
// `position` unless it is a place in this cluster's history.
absl::Status Follower::SecureBase(etcd::RangeResponse& control,
                                  storage::Position& position) {
  while (!stopping_) {
    const etcd::KeyValue* stored = FindKey(control, local_.keys.base());
    Base base{NewClusterId(),
              std::clamp<Version>(local_.cache.options().clock->WallMicros(), 1,
                                  storage::kMaxVersion / 2)};
    if (stored != nullptr) {
      const absl::StatusOr<Base> parsed = ParseBase(stored->value());
      DEPCACHE_RETURN_IF_ERROR(parsed.status());
      base = *parsed;
      if (position.source == base.cluster &&
          position.newest <= base.offset + control.header().revision()) {
        return absl::OkStatus();
      }
    }
    position.source = position.revision = 0;
    if (stored != nullptr &&
        position.newest <= base.offset + stored->mod_revision()) {
      return absl::OkStatus();
    }
    etcd::TxnRequest txn;
    etcd::Compare& unchanged = *txn.add_compare();
    unchanged.set_target(etcd::Compare::MOD);
    unchanged.set_key(local_.keys.base());
    unchanged.set_mod_revision(stored == nullptr ? 0 : stored->mod_revision());
    AddPut(txn, local_.keys.base(),
           absl::StrCat(Keyspace::kFormat, " ", base.cluster, " ",
                        std::max(base.offset, position.newest)));
    DEPCACHE_RETURN_IF_ERROR(local_.etcd.Txn(txn).status());
    absl::StatusOr<etcd::RangeResponse> again = ReadControl(0);
    DEPCACHE_RETURN_IF_ERROR(again.status());
    control = *std::move(again);
  }
  return absl::CancelledError("stopping");
}

absl::Status Follower::CopyVersions(int64_t after, int64_t at, Effect effect) {
  etcd::RangeRequest request;
  request.set_key(local_.keys.versions());
  request.set_range_end(Keyspace::EndOf(request.key()));
  request.set_limit(kVersionsPerPage);
  request.set_revision(at);
  while (true) {
    const absl::StatusOr<etcd::RangeResponse> page = local_.etcd.Range(request);
    DEPCACHE_RETURN_IF_ERROR(page.status());
    for (const etcd::KeyValue& each : page->kvs()) {
      if (each.mod_revision() <= after) continue;
      DEPCACHE_RETURN_IF_ERROR(Apply(each, effect));
    }
    if (!page->more() || page->kvs().empty()) return absl::OkStatus();
    request.set_key(page->kvs().rbegin()->key() + '\0');
  }
}

absl::Status Follower::Follow() {
  const absl::Status ending = local_.etcd.Watch(
      local_.keys.root(), revision_ + 1,
      [&](const etcd::WatchResponse& response) {
        if (stopping_) return absl::CancelledError("stopping");
        if (response.events().empty()) return absl::OkStatus();
        const ServingState::Place place = local_.serving.place();
        bool member = place.view->Has(place.self);
        for (const etcd::Event& event : response.events()) {
          member =
              member || (place.self != 0 && event.kv().lease() == place.self);
          DEPCACHE_RETURN_IF_ERROR(
              Apply(event.kv(), member ? Effect::kAsGiven : Effect::kNone,
                    event.deleted()));
        }
        return Finish(response.events().rbegin()->kv().mod_revision());
      });
  return absl::IsOutOfRange(ending) ? BridgeGap() : ending;
}

// Applies the net effect of history that etcd has compacted. That is enough:
// for as long as this member has been a member, no invalidation in the gap has
// been acknowledged, and no member that joined in it has been admitted.
absl::Status Follower::BridgeGap() {
  const absl::StatusOr<etcd::RangeResponse> control = ReadControl(0);
  DEPCACHE_RETURN_IF_ERROR(control.status());
  const etcd::KeyValue* base = FindKey(*control, local_.keys.base());
  if (base == nullptr || base->mod_revision() > revision_) {
    return absl::DataLossError(
        "the cluster's record changed while this member was behind");
  }
  const int64_t newest = control->header().revision();
  DEPCACHE_RETURN_IF_ERROR(CopyVersions(revision_, newest, Effect::kHard));
  members_.clear();
  members_changed_ = true;
  for (const etcd::KeyValue& each : control->kvs()) {
    if (each.mod_revision() > revision_ ||
        each.key().starts_with(local_.keys.members())) {
      DEPCACHE_RETURN_IF_ERROR(Apply(each, Effect::kHard));
    }
  }
  return Finish(newest);
}

absl::Status Follower::Apply(const etcd::KeyValue& changed, Effect effect,
                             bool deleted) {
  const std::string& key = changed.key();
  if (key.starts_with(local_.keys.members())) {
    members_changed_ = true;
    members_.erase(key);
    if (!deleted)
      members_[key] = {changed.lease(), changed.value(),
                       changed.mod_revision()};
    return absl::OkStatus();
  }
  if (key == local_.keys.base()) {
    const absl::StatusOr<Base> base = ParseBase(changed.value());
    DEPCACHE_RETURN_IF_ERROR(base.status());
    base_ = *base;
    local_.base = base_.offset;
    // Every version moves up, and no item is any the worse.
    return Submit({.scope = Scope::kEverything,
                   .version = base_.offset + changed.mod_revision(),
                   .kills = false},
                  IgnoreVersion);
  }
  for (const Scope scope :
       {Scope::kTag, Scope::kNamespace, Scope::kEverything}) {
    const std::string prefix = local_.keys.record(scope);
    if (deleted || !key.starts_with(prefix)) continue;
    storage::Followed change{.scope = scope,
                             .version = base_.offset + changed.mod_revision(),
                             .kills = effect != Effect::kNone};
    if (key.size() > prefix.size())
      change.names.push_back(key.substr(prefix.size()));
    if (int64_t nanos = 0; effect == Effect::kAsGiven &&
                           absl::SimpleAtoi(changed.value(), &nanos) &&
                           nanos > 0) {
      change.grace = storage::Duration(nanos);
    }
    return Submit(std::move(change), IgnoreVersion);
  }
  return absl::OkStatus();
}

absl::Status Follower::Finish(int64_t revision) {
  revision_ = revision;
  if (std::exchange(members_changed_, false)) {
    std::vector<Member> members;
    for (const auto& [key, member] : members_) members.push_back(member);
    View view(std::move(members));
    local_.peers.KeepOnly(view);
    local_.serving.SetView(std::move(view));
  }
  // The revision counts as applied once GetVersions shows it. A failing local
  // disk is no obstacle: etcd is what makes it durable.
  return Submit(
      {.position = {{base_.cluster, revision}}},
      [&applied = local_.applied, revision](const absl::StatusOr<Version>&) {
        applied.Advance(revision);
      });
}

absl::Status Follower::Submit(storage::Followed change,
                              storage::Callback<Version> done) {
  while (!stopping_) {
    if (local_.cache.external().Follow(change, done).ok())
      return absl::OkStatus();
    std::this_thread::sleep_for(kDiskPause);
  }
  return absl::CancelledError("stopping");
}

void AwaitLocalCopy(storage::Cache& cache) {
  const auto drained = std::make_shared<std::promise<void>>();
  while (!cache.external()
              .Follow({},
                      [drained](const absl::StatusOr<Version>&) {
                        drained->set_value();
                      })
              .ok()) {
    std::this_thread::sleep_for(kDiskPause);
  }
  drained->get_future().wait();
}

}  // namespace depcache::service::cluster
