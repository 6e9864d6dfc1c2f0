#include "service/cluster/membership/membership.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "service/cluster/invalidation/follower.h"
#include "storage/base/text.h"

namespace depcache::service::cluster {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;
using storage::Severity;

constexpr milliseconds kPoll{20};
constexpr milliseconds kRetry{100};
constexpr milliseconds kRenewEvery{400};
constexpr seconds kWarnEvery{5};
// A member that falls further behind has to read all the versions again.
constexpr seconds kHistoryKept{10};
constexpr seconds kCompactEvery{5};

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
      on_serving_(std::move(on_serving)),
      thread_([this] { Run(); }),
      health_thread_([this] { WatchHealth(); }) {}

Membership::~Membership() {
  stopping_ = true;
  local_.etcd.Interrupt();
  thread_.join();
  health_thread_.join();
}

void Membership::Run() {
  do {
    const absl::Status ending = Live();
    if (!stopping_) {
      Warn(absl::StrCat("not in cluster ", storage::Quote(local_.options.name),
                        ": ", ending.message(), "; trying to join"));
    }
  } while (Rest(kRetry, stopping_));
}

void Membership::WatchHealth() {
  for (bool serving = false; Rest(kPoll, stopping_);) {
    const absl::Status status = local_.serving.CheckServing();
    if (status.ok() == serving) continue;
    serving = status.ok();
    on_serving_(serving);
    if (serving) {
      local_.Log(
          Severity::kInfo,
          absl::StrCat("serving in cluster ",
                       storage::Quote(local_.options.name), " as ", address_));
    } else {
      local_.Log(Severity::kWarning, storage::FromAbsl(status.message()));
    }
  }
}

absl::Status Membership::Live() {
  Follower follower(local_, stopping_);
  DEPCACHE_RETURN_IF_ERROR(follower.CatchUp());
  const absl::StatusOr<etcd::LeaseResponse> lease =
      local_.etcd.Grant(local_.options.lease);
  DEPCACHE_RETURN_IF_ERROR(lease.status());
  local_.serving.Enter(lease->id());

  std::atomic<bool> ended = false;
  std::atomic<bool> watching = true;
  absl::Status lost;
  std::thread watcher([&] {
    do {
      lost = follower.Follow();
    } while (!absl::IsDataLoss(lost) && Rest(kRetry, ended));
    ended = true;
    watching = false;
  });
  const absl::Status status = Hold(lease->id(), ended);

  local_.serving.Exit();
  ended = true;
  for (; watching; std::this_thread::sleep_for(milliseconds(1)))
    local_.etcd.Interrupt();
  watcher.join();
  // If this fails, the lease runs out by itself.
  local_.etcd.Revoke(lease->id()).IgnoreError();
  return status.ok() ? lost : status;
}

absl::Status Membership::Hold(int64_t lease, const std::atomic<bool>& ended) {
  etcd::TxnRequest join;
  AddPut(join, local_.keys.member(lease), address_).set_lease(lease);
  const absl::StatusOr<etcd::TxnResponse> joined = local_.etcd.Txn(join);
  DEPCACHE_RETURN_IF_ERROR(joined.status());
  SeekAdmission(local_, lease, joined->header().revision());

  term_ = {};
  for (Clock::duration rest{}; Rest(rest, ended);) {
    const absl::Status status = Renew(lease);
    if (absl::IsNotFound(status)) return status;
    if (status.ok()) {
      CompactHistory(lease);
    } else if (!absl::IsAborted(status) && !stopping_) {
      Warn(absl::StrCat("cannot renew the lease: ", status.message()));
    }
    rest = status.ok()               ? kRenewEvery
           : absl::IsAborted(status) ? milliseconds(0)
                                     : kRetry;
  }
  return absl::OkStatus();
}

// A renewal does not go through Raft, so a leader that has been deposed, and
// does not know it yet, would confirm one that its successor never sees. It
// counts only between two linearizable reads that show the same term.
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
  if (std::exchange(term_, term) != term)
    return absl::AbortedError("etcd may have a new leader");
  // The margin is for clocks that run at different rates.
  const storage::Duration length =
      std::min<seconds>(seconds(renewed->seconds()), local_.options.lease);
  local_.serving.SetValidUntil(sent + length - length / 10);
  return absl::OkStatus();
}

// The job of the oldest member.
void Membership::CompactHistory(int64_t lease) {
  const Clock::time_point now = Clock::now();
  if (!local_.options.compact ||
      (!revisions_.empty() && now < revisions_.back().first + kCompactEvery))
    return;
  revisions_.emplace_back(now, local_.applied.value());
  if (now < revisions_.front().first + kHistoryKept) return;
  const int64_t revision = revisions_.front().second;
  revisions_.pop_front();
  const ServingState::Place place = local_.serving.place();
  const std::vector<Member>& members = place.view->members();
  const auto oldest = std::min_element(
      members.begin(), members.end(),
      [](const Member& a, const Member& b) { return a.joined < b.joined; });
  if (oldest == members.end() || oldest->id != lease || revision <= compacted_)
    return;
  const absl::Status status = local_.etcd.Compact(revision);
  // Out of range if someone else has compacted further.
  if (status.ok() || absl::IsOutOfRange(status)) {
    compacted_ = revision;
  } else {
    Warn(absl::StrCat("cannot compact the history: ", status.message()));
  }
}

void Membership::Warn(const std::string& line) {
  if (Clock::now() < next_warning_) return;
  next_warning_ = Clock::now() + kWarnEvery;
  local_.Log(Severity::kWarning, line);
}

bool Membership::Rest(Clock::duration length,
                      const std::atomic<bool>& ended) const {
  const Clock::time_point until = Clock::now() + length;
  while (!stopping_ && !ended) {
    if (Clock::now() >= until) return true;
    std::this_thread::sleep_for(kPoll);
  }
  return false;
}

}  // namespace depcache::service::cluster
