#include "service/cluster/membership/warden.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "storage/base/text.h"

namespace depcache::service::cluster {
namespace {

constexpr std::chrono::milliseconds kInspectEvery{200};
constexpr std::chrono::seconds kWatchPatience{3};

}  // namespace

Periodic::Pause Warden::Step() {
  // Membership reports the failure.
  const absl::StatusOr<Control> control = local_.ReadControl();
  if (!control.ok()) {
    progressed_ = Clock::now();
    return kInspectEvery;
  }
  AuditWatch(*control);
  return FreeSeats(*control) - Clock::now();
}

// A renewal counts only if the member's key is there afterwards. So its last
// one was sent before now, however early etcd has ended the lease.
Warden::Clock::time_point Warden::FreeSeats(const Control& control) {
  const Clock::time_point now = Clock::now();
  Clock::time_point next = now + kInspectEvery;
  std::erase_if(due_, [&](const auto& each) {
    return !control.seats.contains(each.first);
  });
  for (const auto& [id, seat] : control.seats) {
    if (control.leases.contains(id)) continue;
    // The margin is for clocks that run at different rates.
    const Clock::time_point due =
        due_.try_emplace(id, now + seat.serves_for + seat.serves_for / 50)
            .first->second;
    if (now < due) {
      next = std::min(next, due);
    } else if (local_.etcd.Delete(local_.keys.seat(id)).ok()) {
      local_.Log(
          storage::Severity::kWarning,
          absl::StrCat("the member at ", storage::Quote(seat.member.address),
                       " has lost its lease, and now its slots"));
    }
  }
  return next;
}

void Warden::AuditWatch(const Control& control) {
  const uint64_t view = local_.serving.place().view->fingerprint();
  // The end of a seat has no number, so later revisions do not show it missing.
  const bool wrong_view = view != FingerprintOf(control.Members());
  const std::pair<int64_t, uint64_t> progress(
      wrong_view ? 0 : local_.applied.value(), view);
  const bool behind = wrong_view || progress.first < control.counted;
  if (std::exchange(progress_, progress) == progress && behind) {
    if (Clock::now() < progressed_ + kWatchPatience) return;
    local_.etcd.AbandonWatch();
    ++local_.futile_repairs;
  } else {
    local_.futile_repairs = 0;
  }
  progressed_ = Clock::now();
}

}  // namespace depcache::service::cluster
