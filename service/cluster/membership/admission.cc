#include "service/cluster/membership/admission.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"

namespace depcache::service::cluster {
namespace {

// Half a range lasts over half an hour at a million writes a second, should
// etcd refuse the next. There are about a million ranges.
constexpr storage::Version kItemRange = storage::Version{1} << 32;
// How far a server may be behind etcd when it joins. Invalidations wait for it.
constexpr std::chrono::milliseconds kJoinerLag{500};

absl::Status CheckIsThisServer(const LocalMember& local,
                               const absl::StatusOr<peer::Identity>& found,
                               const std::string& address,
                               const std::string& caller) {
  if (found.ok() && found->process() == local.process) return absl::OkStatus();
  return absl::FailedPreconditionError(absl::StrCat(
      "--advertise is ", address, ", but ", caller,
      found.ok()
          ? " finds another server there"
          : absl::StrCat(" cannot call it there: ", found.status().message())));
}

absl::Status CheckNotTaken(const std::vector<Member>& members,
                           const std::string& address) {
  if (std::ranges::find(members, address, &Member::address) == members.end())
    return absl::OkStatus();
  return absl::FailedPreconditionError(absl::StrCat(
      "--advertise is ", address,
      ", but a member has that address; each needs its own, and a server that "
      "has crashed waits for its former self to go"));
}

}  // namespace

absl::Status CheckAddressIsFree(LocalMember& local,
                                const std::string& address) {
  const absl::StatusOr<Control> control = local.ReadControl();
  DEPCACHE_RETURN_IF_ERROR(control.status());
  return CheckNotTaken(control->Members(), address);
}

absl::StatusOr<Control> MeetMembers(LocalMember& local,
                                    const std::string& address, int64_t lease) {
  etcd::TxnRequest txn;
  AddPut(txn, local.keys.joiner(lease), address).set_lease(lease);
  const absl::StatusOr<int64_t> announced = local.Commit(std::move(txn));
  DEPCACHE_RETURN_IF_ERROR(announced.status());
  if (!BlockOn(local.applied.Reached(*announced, kJoinerLag)))
    return absl::DeadlineExceededError("it has not caught up with etcd yet");

  absl::StatusOr<Control> control = local.ReadControl();
  DEPCACHE_RETURN_IF_ERROR(control.status());
  const std::vector<Member> members = control->Members();
  DEPCACHE_RETURN_IF_ERROR(CheckNotTaken(members, address));
  for (const Member& member : members) {
    DEPCACHE_RETURN_IF_ERROR(local.etcd.Renew(lease).status());
    DEPCACHE_RETURN_IF_ERROR(local.peers.Reach(member));
    if (!member.Has(Feature::kFormat2)) continue;
    DEPCACHE_RETURN_IF_ERROR(
        CheckIsThisServer(local, local.peers.CallBack(member, lease), address,
                          "the member at " + member.address));
  }
  // Only if no member can call back: behind NAT, others may reach a server
  // where it cannot reach itself.
  if (control->seats.empty()) {
    DEPCACHE_RETURN_IF_ERROR(CheckIsThisServer(
        local, local.peers.Identify(address), address, "this server"));
  }
  return control;
}

bool IsShortOfItemVersions(LocalMember& local) {
  return local.cache.external().item_versions_left() <= kItemRange / 2;
}

absl::Status TakeItemVersions(LocalMember& local) {
  const absl::StatusOr<Control> control = local.ReadControl();
  DEPCACHE_RETURN_IF_ERROR(control.status());
  // The upper half, which servers that count from the time of day never reach.
  // The time sets a new cluster apart from one whose etcd and disks were lost.
  constexpr storage::Version kHalf = storage::kMaxVersion / 2;
  const storage::Version seed =
      kHalf + std::clamp<storage::Version>(
                  local.cache.options().clock->WallMicros(), 0, kHalf) /
                  8;
  const storage::Version after = std::max(
      {control->items, local.cache.external().last_item_version(), seed});
  if (after > storage::kMaxVersion - kItemRange)
    return absl::OutOfRangeError("the cluster has used up its item versions");
  etcd::TxnRequest txn;
  RequireNoPutSince(txn, control->revision, local.keys.items());
  AddPut(txn, local.keys.items(), std::to_string(after + kItemRange));
  DEPCACHE_RETURN_IF_ERROR(local.Commit(std::move(txn)).status());
  local.serving.UseItemVersions(after, after + kItemRange);
  return absl::OkStatus();
}

}  // namespace depcache::service::cluster
