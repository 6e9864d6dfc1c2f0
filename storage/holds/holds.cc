// The holders, their time and the waits. grants.cc has the holds themselves.

#include "storage/holds/holds.h"

#include <pthread.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"

namespace depcache::storage {
namespace {

// With the first block of its queue.
constexpr size_t kHolderBytes = Footprint(sizeof(Holder)) + 640;
constexpr size_t kMaxHolders = 16'384;

constexpr std::chrono::seconds kFirstPingPatience{10};
// A write that waits this long still ends within the deadlines that the members
// of a cluster set for each other.
constexpr std::chrono::seconds kLongestTimeInCluster{2};

// The thread's sleep is not measured by the cache's clock. The shortest bounds
// how often it looks at all holders.
constexpr std::chrono::milliseconds kShortestSleep{1};
constexpr std::chrono::milliseconds kLongestSleep{100};

Duration TimeoutOf(const Options& options) {
  return options.follower
             ? std::min<Duration>(options.near_timeout, kLongestTimeInCluster)
             : options.near_timeout;
}

absl::Status StoppingError() {
  return absl::UnavailableError("the server is stopping");
}

}  // namespace

class Holds::Ended {
 public:
  explicit Ended(absl::Status status = {}) : status_(std::move(status)) {}
  ~Ended() {
    for (const AfterRecalls& done : callbacks_) done(status_);
  }
  Ended(const Ended&) = delete;
  Ended& operator=(const Ended&) = delete;

  void Add(AfterRecalls done) { callbacks_.push_back(std::move(done)); }

 private:
  const absl::Status status_;
  std::vector<AfterRecalls> callbacks_;
};

Holds::Holds(const Options& options, const Counter& counter, Budget& budget)
    : options_(options),
      counter_(counter),
      enabled_(options.near_timeout > Duration::zero()),
      account_(budget[MemoryKind::kHolds]),
      total_share_(budget.limit() / 4),
      holder_share_(budget.limit() / 8),
      max_holders_(std::min(budget.limit() / 16 / kHolderBytes, kMaxHolders)),
      time_limit_(options.follower ? kLongAgo : kNever) {}

Holds::~Holds() { Abandon(); }

void Holds::Start(Duration earlier_timeout) {
  awaits_earlier_run_ = earlier_timeout > Duration::zero();
  may_wait_ = enabled_ || awaits_earlier_run_;
  if (TimeoutOf(options_) < options_.near_timeout) {
    options_.log(Severity::kWarning,
                 absl::StrCat("in a cluster, a holder gets at most ",
                              kLongestTimeInCluster.count(),
                              "s, whatever --near-timeout says"));
  }
  if (awaits_earlier_run_) {
    const Lock lock(mutex_);
    auto holder = std::make_unique<Holder>(
        kEarlierRun, After(options_.clock->Now(), earlier_timeout), nullptr);
    holder->AddToRecall(0, {}, counter_.last());
    account_.Charge(kHolderBytes);
    ExpireBy(holder->ends());
    holders_[kEarlierRun] = std::move(holder);
  }
  if (may_wait_ && options_.background_reclaim)
    thread_ = std::thread([this] { Run(); });
}

void Holds::BeginStop() {
  if (const Lock lock(mutex_); std::exchange(stopping_, true)) return;
  RecallAll();
  const Lock lock(mutex_);
  for (const auto& [id, holder] : holders_) holder->Wake();
}

bool Holds::Stop() {
  BeginStop();
  // In case the cache's clock stands still.
  const auto give_up = std::chrono::steady_clock::now() + TimeoutOf(options_) +
                       2 * kLongestSleep;
  const Lock lock(mutex_);
  const Holder* const earlier = Find(kEarlierRun);
  const bool outlasts_earlier =
      earlier != nullptr &&
      earlier->ends() <= options_.clock->Now() + TimeoutOf(options_);
  while ((stats_.holds > 0 || (outlasts_earlier && awaits_earlier_run_)) &&
         thread_.joinable() &&
         changed_.wait_until(mutex_, give_up) != std::cv_status::timeout) {
  }
  return stats_.holds == 0 && !awaits_earlier_run_;
}

void Holds::Abandon() {
  if (const Lock lock(mutex_); std::exchange(abandoned_, true)) return;
  changed_.notify_all();
  if (thread_.joinable()) thread_.join();
  Ended ended(absl::UnavailableError(
      "the server stopped before the clients had dropped their copies"));
  const Lock lock(mutex_);
  stopping_ = true;
  while (!holders_.empty()) Remove(*holders_.begin()->second, ended);
}

Holder* Holds::Find(HolderId id) const {
  const auto found = holders_.find(id);
  return found == holders_.end() ? nullptr : found->second.get();
}

absl::StatusOr<HolderId> Holds::Connect(std::function<void()> wake) {
  if (!enabled_) {
    return absl::FailedPreconditionError(
        "the server allows no near caches; see --near-timeout");
  }
  // Below 2^53, like a version.
  const HolderId id = RandomBits() % kMaxVersion + 1;
  const Lock lock(mutex_);
  if (stopping_) return StoppingError();
  if (holders_.size() >= max_holders_) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the server has as many holders as it may; the limit is ",
                     max_holders_));
  }
  const auto [place, added] = holders_.try_emplace(id);
  if (!added) return absl::UnavailableError("the holder's number is taken");
  place->second = std::make_unique<Holder>(
      id, options_.clock->Now() + kFirstPingPatience, std::move(wake));
  account_.Charge(kHolderBytes);
  ExpireBy(place->second->ends());
  return id;
}

absl::Status Holds::Receive(HolderId id, const FromHolder& message) {
  Ended ended;
  const Lock lock(mutex_);
  Holder* const holder = Find(id);
  if (holder == nullptr) return absl::OkStatus();
  DEPCACHE_RETURN_IF_ERROR(holder->Check(message));
  if (message.leave) {
    Remove(*holder, ended);
    return absl::OkStatus();
  }
  if (message.recalled != 0) holder->late = false;
  Finish(*holder, message.recalled, ended);
  for (const uint64_t hold : message.release) Release(*holder, hold);
  if (message.ping != 0 && !stopping_) {
    const Instant now = options_.clock->Now();
    holder->NotePing(
        message.ping, now,
        std::clamp(time_limit_.load(), now, now + TimeoutOf(options_)) - now);
  }
  return absl::OkStatus();
}

absl::StatusOr<std::optional<ToHolder>> Holds::Next(HolderId id) {
  const Lock lock(mutex_);
  Holder* const holder = Find(id);
  if (stopping_ && (holder == nullptr || !holder->has_recalls_out()))
    return StoppingError();
  if (holder == nullptr)
    return absl::UnavailableError("the holder's time has run out");
  std::optional<ToHolder> message = holder->TakeMessage();
  ExpireBy(holder->ends());
  return message;
}

void Holds::Disconnect(HolderId id) {
  Ended ended;
  const Lock lock(mutex_);
  Holder* const holder = Find(id);
  if (holder == nullptr) return;
  holder->Disconnect();
  if (holder->holds.empty()) Remove(*holder, ended);
}

void Holds::AddRecallsUnder(Trigger trigger, Recalls& recalls) {
  if (awaits_earlier_run_) recalls.Add(kEarlierRun, 1);
  if (!enabled_ || !table_.Has(trigger)) return;
  const Lock lock(mutex_);
  Recalls* const out = table_.RecallsUnder(trigger);
  if (out == nullptr) return;
  out->EraseIf([&](HolderId id, uint64_t number)
                   ABSL_NO_THREAD_SAFETY_ANALYSIS {
                     const Holder* holder = Find(id);
                     return holder == nullptr || number <= holder->last_done();
                   });
  for (const auto& [id, number] : *out) recalls.Add(id, number);
}

void Holds::Await(const Recalls& recalls, AfterRecalls done) {
  if (recalls.empty()) return done(absl::OkStatus());
  const auto wait = std::make_shared<Wait>(Wait{std::move(done)});
  {
    const Lock lock(mutex_);
    for (const auto& [id, number] : recalls) {
      Holder* const holder = Find(id);
      if (holder == nullptr || number <= holder->last_done()) continue;
      holder->recall(number).waits.push_back(wait);
      ++wait->recalls_left;
      if (id != kEarlierRun && !wait->began) {
        wait->began = options_.clock->Now();
        ++stats_.waits;
      }
    }
    if (wait->recalls_left > 0) return;
  }
  wait->done(absl::OkStatus());
}

void Holds::Finish(Holder& holder, uint64_t last_recall, Ended& ended) {
  while (holder.last_done() < last_recall) {
    const Holder::Recall recall = holder.TakeOldestRecall();
    for (const uint64_t hold : recall.holds) Release(holder, hold);
    for (const std::shared_ptr<Wait>& wait : recall.waits) {
      if (--wait->recalls_left > 0) continue;
      if (wait->began) stats_.wait_time += options_.clock->Now() - *wait->began;
      ended.Add(std::move(wait->done));
    }
  }
  if (stopping_) changed_.notify_all();
}

void Holds::Remove(Holder& holder, Ended& ended) {
  std::vector<uint64_t> holds;
  for (const auto& [number, hold] : holder.holds) holds.push_back(number);
  for (const uint64_t hold : holds) Release(holder, hold);
  Finish(holder, holder.last_recall(), ended);
  holder.Wake();
  if (holder.id() == kEarlierRun) awaits_earlier_run_ = false;
  account_.Refund(kHolderBytes);
  holders_.erase(holder.id());
}

void Holds::ExpireBy(Instant time) {
  if (time >= next_expiry_) return;
  next_expiry_ = time;
  changed_.notify_all();
}

void Holds::Expire() {
  Ended ended;
  const Lock lock(mutex_);
  const Instant now = options_.clock->Now();
  if (now < next_expiry_) return;
  next_expiry_ = kNever;
  std::vector<Holder*> over;
  for (const auto& [id, holder] : holders_) {
    Instant due = holder->ends();
    while (holder->has_recalls_out()) {
      if (now < holder->oldest_recall().deadline) {
        due = holder->oldest_recall().deadline;
        break;
      }
      if (id != kEarlierRun && !std::exchange(holder->late, true))
        ++stats_.timeouts;
      Finish(*holder, holder->last_done() + 1, ended);
    }
    if (now < due) {
      next_expiry_ = std::min(next_expiry_, due);
    } else {
      over.push_back(holder.get());
    }
  }
  for (Holder* holder : over) Remove(*holder, ended);
}

void Holds::Run() {
  pthread_setname_np(pthread_self(), "depcache-holds");
  while (true) {
    Expire();
    const Lock lock(mutex_);
    if (abandoned_) return;
    if (next_expiry_ == kNever) {
      changed_.wait(mutex_);
    } else {
      changed_.wait_for(
          mutex_, std::clamp<Duration>(next_expiry_ - options_.clock->Now(),
                                       kShortestSleep, kLongestSleep));
    }
  }
}

void Holds::AddTo(Stats& stats) const {
  const Lock lock(mutex_);
  stats.near = stats_;
  stats.near.timeout = options_.near_timeout;
  stats.near.holders = std::ssize(holders_) - (awaits_earlier_run_ ? 1 : 0);
  stats.near.refused_holds = refused_.Sum();
}

}  // namespace depcache::storage
