#include "service/cluster/membership.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "service/cluster/follower.h"
#include "storage/base/status_macros.h"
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
Detached SeekAdmission(Node& node, int64_t self, int64_t joined) {
  while (node.standing.place().self == self) {
    const absl::Status status = co_await AwaitAllMembers(
        node, self, joined, Progress::Clock::now() + 2 * node.options.lease);
    if (status.ok()) {
      node.standing.Admit(self);
      co_return;
    }
    if (node.standing.place().self != self) co_return;
    node.Log(Severity::kWarning,
             absl::StrCat("still waiting to join: ", status.message()));
  }
}

}  // namespace

Membership::Membership(Node& node, std::string address,
                       std::function<void(bool)> on_serving)
    : node_(node),
      address_(std::move(address)),
      on_serving_(std::move(on_serving)),
      thread_([this] { Run(); }),
      health_thread_([this] { WatchHealth(); }) {}

Membership::~Membership() {
  stopping_ = true;
  node_.etcd.Interrupt();
  thread_.join();
  health_thread_.join();
}

void Membership::Run() {
  do {
    const absl::Status ending = Live();
    if (!stopping_) {
      Warn(absl::StrCat("not in cluster ", storage::Quote(node_.options.name),
                        ": ", ending.message(), "; trying to join"));
    }
  } while (Rest(kRetry, stopping_));
}

void Membership::WatchHealth() {
  for (bool serving = false; Rest(kPoll, stopping_);) {
    const absl::Status status = node_.standing.CheckServing();
    if (status.ok() == serving) continue;
    serving = status.ok();
    on_serving_(serving);
    if (serving) {
      node_.Log(
          Severity::kInfo,
          absl::StrCat("serving in cluster ",
                       storage::Quote(node_.options.name), " as ", address_));
    } else {
      node_.Log(Severity::kWarning, storage::FromAbsl(status.message()));
    }
  }
}

absl::Status Membership::Live() {
  Follower follower(node_, stopping_);
  DEPCACHE_RETURN_IF_ERROR(follower.CatchUp());
  const absl::StatusOr<etcd::LeaseResponse> lease =
      node_.etcd.Grant(node_.options.lease);
  DEPCACHE_RETURN_IF_ERROR(lease.status());
  node_.standing.Enter(lease->id());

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

  node_.standing.Exit();
  ended = true;
  for (; watching; std::this_thread::sleep_for(milliseconds(1)))
    node_.etcd.Interrupt();
  watcher.join();
  // If this fails, the lease runs out by itself.
  node_.etcd.Revoke(lease->id()).IgnoreError();
  return status.ok() ? lost : status;
}

absl::Status Membership::Hold(int64_t lease, const std::atomic<bool>& ended) {
  etcd::TxnRequest join;
  AddPut(join, node_.keys.member(lease), address_).set_lease(lease);
  const absl::StatusOr<etcd::TxnResponse> joined = node_.etcd.Txn(join);
  DEPCACHE_RETURN_IF_ERROR(joined.status());
  SeekAdmission(node_, lease, joined->header().revision());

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
  const storage::Instant sent = node_.cache.options().clock->Now();
  const absl::StatusOr<etcd::LeaseResponse> renewed = node_.etcd.Renew(lease);
  DEPCACHE_RETURN_IF_ERROR(renewed.status());
  const absl::StatusOr<etcd::RangeResponse> self =
      node_.etcd.Get(node_.keys.member(lease));
  DEPCACHE_RETURN_IF_ERROR(self.status());
  if (renewed->seconds() <= 0 || self->kvs().empty())
    return absl::NotFoundError("its lease ran out");
  const std::pair term(self->header().raft_term(), node_.etcd.moves());
  if (std::exchange(term_, term) != term)
    return absl::AbortedError("etcd may have a new leader");
  // The margin is for clocks that run at different rates.
  const storage::Duration length =
      std::min<seconds>(seconds(renewed->seconds()), node_.options.lease);
  node_.standing.SetValidUntil(sent + length - length / 10);
  return absl::OkStatus();
}

// The job of the oldest member.
void Membership::CompactHistory(int64_t lease) {
  const Clock::time_point now = Clock::now();
  if (!node_.options.compact ||
      (!revisions_.empty() && now < revisions_.back().first + kCompactEvery))
    return;
  revisions_.emplace_back(now, node_.progress.applied());
  if (now < revisions_.front().first + kHistoryKept) return;
  const int64_t revision = revisions_.front().second;
  revisions_.pop_front();
  const Standing::Place place = node_.standing.place();
  const std::vector<Member>& members = place.view->members();
  const auto oldest = std::min_element(
      members.begin(), members.end(),
      [](const Member& a, const Member& b) { return a.joined < b.joined; });
  if (oldest == members.end() || oldest->id != lease || revision <= compacted_)
    return;
  const absl::Status status = node_.etcd.Compact(revision);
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
  node_.Log(Severity::kWarning, line);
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
