#include "service/cluster/membership/membership.h"

#include <algorithm>
#include <thread>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "service/cluster/invalidation/follower.h"
#include "service/cluster/membership/admission.h"
#include "storage/base/text.h"
#include "stored.pb.h"

namespace depcache::service::cluster {
namespace {

using std::chrono::milliseconds;
using storage::Severity;

constexpr milliseconds kPoll{20};
constexpr milliseconds kRetry{100};
// Each attempt to join costs every member a little, so they slow down to this.
constexpr int kMostRetriesApart = 10;
constexpr milliseconds kRenewEvery{400};
// Then it is the disk that is stuck, and all invalidations wait for it.
constexpr int kMostFutileRepairs = 4;

// Waits for the other members for as long as this membership lasts.
Detached SeekAdmission(LocalMember& local, int64_t self, int64_t joined) {
  while (local.serving.place().self == self) {
    const absl::Status status = co_await AwaitAllMembers(
        local, self, joined,
        AppliedRevision::Clock::now() + 2 * local.options.lease);
    if (status.ok()) {
      local.serving.Admit(self);
      co_return;
    }
    if (local.serving.place().self != self) co_return;
    local.Log(Severity::kWarning,
              absl::StrCat("still waiting to join: ", status.message()));
  }
}

}  // namespace

Membership::Membership(LocalMember& local, std::string address,
                       std::function<void(bool)> on_serving)
    : local_(local),
      address_(std::move(address)),
      on_serving_(std::move(on_serving)) {}

Membership::~Membership() {
  stopping_ = true;
  local_.etcd.Interrupt();
}

Periodic::Pause Membership::Attempt() {
  if (stopping_) return kRetry;
  const absl::Status ending = Live();
  // Servers that start together get in each other's way, which is no trouble.
  if (stopping_ || absl::IsAborted(ending)) return kPoll;
  warner_.Warn(absl::StrCat("still waiting to join cluster ",
                            storage::Quote(local_.options.name), ": ",
                            ending.message()));
  failed_attempts_ = std::min(failed_attempts_ + 1, kMostRetriesApart);
  return failed_attempts_ * kRetry;
}

Periodic::Pause Membership::WatchHealth() {
  const absl::Status status = local_.serving.CheckServing();
  if (std::exchange(serving_, status.ok()) == status.ok()) return kPoll;
  on_serving_(serving_);
  if (serving_) {
    local_.Log(
        Severity::kInfo,
        absl::StrCat("serving in cluster ", storage::Quote(local_.options.name),
                     " as ", address_));
  } else if (!stopping_) {
    local_.Log(Severity::kWarning, storage::FromAbsl(status.message()));
  }
  return kPoll;
}

void Membership::CheckEtcdRelease() {
  if (release_checked_) return;
  // Some releases tell only root.
  const absl::StatusOr<std::string> release = local_.etcd.Release();
  release_checked_ = release.ok() || IsPermanent(release.status());
  if (!release.ok() || !HasKnownFaults(*release)) return;
  local_.Log(Severity::kWarning,
             absl::StrCat("etcd ", storage::Quote(*release),
                          " can end leases early and skip changes, which costs "
                          "items and time; 3.4.31, 3.5.13 and 3.6 do not"));
}

absl::Status Membership::Live() {
  DEPCACHE_RETURN_IF_ERROR(CheckAddressIsFree(local_, address_));
  CheckEtcdRelease();
  Follower follower(local_, stopping_);
  DEPCACHE_RETURN_IF_ERROR(follower.CatchUp());
  const absl::StatusOr<etcd::LeaseResponse> lease =
      local_.etcd.Grant(local_.options.lease);
  DEPCACHE_RETURN_IF_ERROR(lease.status());
  local_.serving.Enter(lease->id());

  std::atomic<bool> over = false;
  const auto ended = [&] { return over || stopping_; };
  std::atomic<bool> watching = true;
  absl::Status lost;
  std::thread watcher([&] {
    Warner warner(local_.cache.options().log);
    do {
      lost = follower.Follow();
      if (!lost.ok() && !absl::IsCancelled(lost))
        warner.Warn(absl::StrCat("the watch ended: ", lost.message()));
    } while (!absl::IsDataLoss(lost) && Rest(kRetry, ended));
    over = true;
    watching = false;
  });
  absl::Status status = Join(lease->id());
  // A new attempt would read the names again, and fall as far behind.
  while (absl::IsDeadlineExceeded(status) && !ended() &&
         local_.etcd.Renew(lease->id()).ok()) {
    warner_.Warn(absl::StrCat("still waiting to join: ", status.message()));
    status = Join(lease->id());
  }
  if (status.ok()) status = Hold(lease->id(), ended);

  local_.serving.Exit();
  over = true;
  for (; watching; std::this_thread::sleep_for(milliseconds(1)))
    local_.etcd.Interrupt();
  watcher.join();
  // If these fail, the lease runs out and a Warden frees the seat.
  local_.etcd.Revoke(lease->id()).IgnoreError();
  local_.etcd.Delete(local_.keys.seat(lease->id())).IgnoreError();
  return status.ok() ? lost : status;
}

absl::Status Membership::Join(int64_t lease) {
  const absl::StatusOr<Control> met = MeetMembers(local_, address_, lease);
  DEPCACHE_RETURN_IF_ERROR(met.status());
  if (!met->base) return absl::AbortedError("the cluster's keys are gone");
  if (range_from_ != met->base->cluster || IsShortOfItemVersions(local_)) {
    DEPCACHE_RETURN_IF_ERROR(TakeItemVersions(local_));
    range_from_ = met->base->cluster;
  }

  stored::v1::Seat seat;
  seat.set_address(address_);
  seat.set_features(kOwnFeatures);
  seat.set_serves_for_millis(ServesFor().count());
  const Keyspace& keys = local_.keys;
  etcd::TxnRequest txn;
  RequireNoPutSince(txn, met->revision, keys.members(),
                    Keyspace::EndOf(keys.members()));
  AddPut(txn, keys.member(lease), address_).set_lease(lease);
  AddPut(txn, keys.seat(lease), seat.SerializeAsString());
  const absl::StatusOr<int64_t> joined = local_.Commit(std::move(txn));
  DEPCACHE_RETURN_IF_ERROR(joined.status());
  failed_attempts_ = 0;
  SeekAdmission(local_, lease, *joined);
  return absl::OkStatus();
}

absl::Status Membership::Hold(int64_t lease,
                              const std::function<bool()>& ended) {
  term_ = {};
  local_.futile_repairs = 0;
  for (milliseconds rest{}; Rest(rest, ended);) {
    if (local_.futile_repairs >= kMostFutileRepairs) {
      warner_.Warn("leaving, because this member cannot apply invalidations");
      return absl::UnavailableError("it cannot apply invalidations");
    }
    const absl::Status status = Renew(lease);
    if (absl::IsNotFound(status)) return status;
    if (status.ok() && IsShortOfItemVersions(local_)) {
      if (const absl::Status taken = TakeItemVersions(local_); !taken.ok()) {
        warner_.Warn(
            absl::StrCat("cannot take more item versions: ", taken.message()));
      }
    } else if (!status.ok() && !absl::IsAborted(status) && !stopping_) {
      warner_.Warn(absl::StrCat("cannot renew the lease: ", status.message()));
    }
    rest = status.ok()               ? kRenewEvery
           : absl::IsAborted(status) ? milliseconds(0)
                                     : kRetry;
  }
  return absl::OkStatus();
}

// It is the linearizable read that counts: the seat stays for ServesFor after
// the member's key has gone.
//
// Members of format 1 wait only for the lease. A renewal does not go through
// Raft, so a leader that has been deposed, and does not know it yet, would
// confirm one that its successor never sees. For them it counts only between
// two reads that show the same term.
absl::Status Membership::Renew(int64_t lease) {
  const storage::Instant sent = local_.cache.options().clock->Now();
  const absl::StatusOr<etcd::LeaseResponse> renewed = local_.etcd.Renew(lease);
  DEPCACHE_RETURN_IF_ERROR(renewed.status());
  const absl::StatusOr<etcd::RangeResponse> self =
      local_.etcd.Get(local_.keys.member(lease));
  DEPCACHE_RETURN_IF_ERROR(self.status());
  if (renewed->seconds() <= 0 || self->kvs().empty())
    return absl::NotFoundError("its lease ran out");
  const std::pair term(self->header().raft_term(), local_.etcd.moves());
  if (std::exchange(term_, term) != term && local_.format == 1)
    return absl::AbortedError("etcd may have a new leader");
  local_.serving.SetValidUntil(sent + ServesFor());
  return absl::OkStatus();
}

// etcd never grants less than the lease that was asked for.
milliseconds Membership::ServesFor() const {
  return milliseconds(local_.options.lease) * 9 / 10;
}

}  // namespace depcache::service::cluster
