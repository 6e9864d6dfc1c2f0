#include "clients/cli/ui/monitor.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "absl/time/clock.h"
#include "clients/cli/advice.h"
#include "clients/cli/interrupt.h"
#include "clients/cli/messages.h"

namespace depcache::cli {

void Journal::Add(Json entry) {
  entry["time"] = absl::ToUnixMillis(absl::Now());
  const Lock lock(mutex_);
  entry["number"] = ++last_number_;
  entries_.push_back(std::move(entry));
  if (entries_.size() > capacity_) entries_.pop_front();
}

Json Journal::After(int64_t number) const {
  const Lock lock(mutex_);
  const int64_t newer =
      last_number_ - std::clamp<int64_t>(number, 0, last_number_);
  return Json::array_t(
      entries_.end() - std::min<int64_t>(newer, std::ssize(entries_)),
      entries_.end());
}

Monitor::Monitor(Client& client, const Arguments& args)
    : client_(client),
      args_(args),
      stats_thread_([this] { FollowStats(); }),
      watch_thread_([this] { FollowInvalidations(); }) {}

void Monitor::FollowStats() {
  while (!Interrupted()) {
    const absl::StatusOr<v1::GetStatsResponse> stats = client_.GetStats();
    samples_.Add(stats.ok() ? Json{{"stats", ToJson(*stats)}}
                            : Json{{"error", Advise(args_, stats.status())}});
    Pause(std::chrono::seconds(1));
  }
}

void Monitor::FollowInvalidations() {
  bool failing = false;
  while (!Interrupted()) {
    const absl::Status status = RunOneWatch(failing);
    if (!status.ok() && !std::exchange(failing, true)) {
      events_.Add({{"kind", "failed"}, {"error", Advise(args_, status)}});
    }
    Pause(std::chrono::seconds(1));
  }
}

absl::Status Monitor::RunOneWatch(bool& failing) {
  const auto watcher = client_.Watch();
  if (!watcher.ok()) return watcher.status();
  failing = false;
  events_.Add({{"kind", "begun"}});
  while (!Interrupted()) {
    const auto news = (*watcher)->Next(std::chrono::milliseconds(200));
    if (absl::IsDeadlineExceeded(news.status())) continue;
    if (!news.ok()) return news.status();
    if (news->missed()) events_.Add({{"kind", "missed"}});
    for (const v1::Invalidation& event : news->invalidations()) {
      events_.Add(ToJson(event));
    }
  }
  return absl::OkStatus();
}

}  // namespace depcache::cli
