#include "service/cluster/local_member.h"

#include <random>
#include <vector>

namespace depcache::service::cluster {

int64_t RandomId() {
  std::random_device device;
  return std::uniform_int_distribution<int64_t>(1,
                                                storage::kMaxVersion)(device);
}

Task<absl::Status> AwaitAllMembers(
    LocalMember& local, int64_t self, int64_t revision,
    AppliedRevision::Clock::time_point deadline) {
  // Only then does the view hold all who joined before.
  const bool applied = co_await local.applied.Reached(
      revision, deadline - AppliedRevision::Clock::now());
  if (!applied)
    co_return absl::UnavailableError(
        "this member has not heard back from etcd");

  std::vector<Member> pending = local.serving.place().view->members();
  absl::Status failure;
  while (true) {
    const ServingState::Place place = local.serving.place();
    if (place.self != self)
      co_return absl::UnavailableError("this member has left the cluster");
    std::erase_if(pending, [&](const Member& member) {
      return member.id == self || member.joined > revision ||
             !place.view->Has(member.id);
    });

    Gather<absl::StatusOr<peer::AwaitResponse>> answers;
    for (const Member& member : pending)
      local.peers.Await(member, revision, answers.Add());
    co_await answers.All();
    for (size_t i = pending.size(); i-- > 0;) {
      if (answers[i].ok()) {
        pending.erase(pending.begin() + static_cast<ptrdiff_t>(i));
      } else {
        failure = absl::UnavailableError(answers[i].status().message());
      }
    }
    if (pending.empty()) {
      // A lost race leaves it too low, which costs only another round.
      if (revision > local.confirmed) local.confirmed = revision;
      co_return absl::OkStatus();
    }
    const bool in_time = co_await local.applied.Pause(deadline);
    if (!in_time) co_return failure;
  }
}

}  // namespace depcache::service::cluster
