#ifndef DEPCACHE_STORAGE_HOLDS_HOLDS_H_
#define DEPCACHE_STORAGE_HOLDS_HOLDS_H_

#include <array>
#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "common/mutex.h"
#include "storage/base/counter.h"
#include "storage/base/shared_mutex.h"
#include "storage/holds/hold_table.h"
#include "storage/holds/holder.h"
#include "storage/holds/recalls.h"
#include "storage/holds/trigger.h"
#include "storage/options.h"
#include "storage/types.h"

namespace depcache::storage {

// The copies that clients keep: who holds what, and who waits for a recall.
// docs/near-cache.md has the protocol.
//
// A change and a grant cannot miss each other. The change takes effect and then
// looks up its trigger; the grant lists its triggers and then checks that the
// item is still live.
//
// Thread-safe. Its lock comes after a shard's and before that of the stamps.
class Holds {
 public:
  Holds(const Options& options, const Counter& counter, Budget& budget);
  ~Holds();

  // The holders of an earlier run may use their copies for `earlier_timeout`
  // more, and every change waits for that. Call it once, before the rest.
  void Start(Duration earlier_timeout);
  // Recalls every copy, and gives no more holds or time. Does not block.
  void BeginStop();
  // BeginStop, and waits for one timeout at most until the holders have
  // answered or run out of time. Returns whether no copy of any run can be in
  // use.
  bool Stop();
  // Ends the remaining waits with UNAVAILABLE. Requires: no call is running.
  void Abandon();

  // For whoever acknowledges changes.

  // After any call that may have changed `key`, whatever its outcome: an
  // earlier attempt may have had the effect, and its recall may still be out.
  void AddRecallsOf(std::string_view key, Recalls& recalls) {
    if (may_wait_) [[unlikely]] {
      AddRecallsUnder(KeyTrigger(Hashed(key)), recalls);
    }
  }
  // Calls `done` when they are done: before it returns, or on any thread and
  // under no lock. It fails only through Abandon.
  void Await(const Recalls& recalls, AfterRecalls done);
  // False if no change ever has to wait.
  bool may_wait() const { return may_wait_; }

  // For a holder's stream. Once the holder has left or run out of time, Receive
  // does nothing and Next fails.

  // `wake` asks for a call of Next. It runs under locks, until Disconnect.
  absl::StatusOr<HolderId> Connect(std::function<void()> wake);
  absl::Status Receive(HolderId id, const FromHolder& message);
  // The next message, if there is one, which must be sent after the last.
  absl::StatusOr<std::optional<ToHolder>> Next(HolderId id);
  // Its holds last until its time ends, as the client may not have noticed.
  void Disconnect(HolderId id);
  // Returns the keys of those that are not recalled.
  std::vector<std::string> MarkUsed(HolderId id,
                                    absl::Span<const uint64_t> holds);
  // No pong gives time beyond `limit`. A follower gives none until this is set.
  void LimitTimeTo(Instant limit) { time_limit_ = limit; }

  // For reads, under a lock that keeps the item from being replaced.

  struct Grant {
    // Zero for a refusal.
    uint64_t hold = 0;
    Instant ancestors_expire = kNever;
  };
  // Answers if the item is held already, or would be refused. If not, the
  // caller finds the item's lifeline, for Add.
  std::optional<Grant> Share(HolderId id, const Hashed& key, Version version,
                             Instant now);
  // No `lifeline` means that it is too long to follow. `still_live` runs once
  // a change would find the hold.
  Grant Add(HolderId id, const Hashed& key, Version version,
            const std::optional<Lifeline>& lifeline,
            absl::FunctionRef<bool()> still_live);
  void CountRefusal() { refused_.Add(1); }
  // The date for a holder's fill token, if it would be `missed_at`. The loader
  // may read any copy whose recall is still out, so it is before those changes.
  Version DateToken(HolderId id, Version missed_at) const;

  // For changes.

  // Recalls the item and all that is held below it. Call it under the lock that
  // orders the key's changes, so that the next writer finds the recall, and
  // before the change takes a version.
  void Recall(const Hashed& key) {
    if (enabled_) [[unlikely]] {
      RecallUnder(KeyTrigger(key));
    }
  }
  // Only the item itself.
  void RecallEvicted(const Hashed& key);
  // Runs `invalidate`, recalls what that has killed, and returns what it has to
  // wait for.
  Recalls Recall(Scope scope, absl::Span<const std::string> names,
                 absl::FunctionRef<void()> invalidate);
  // The same after the change, for the items whose keys pass `test`.
  Recalls RecallIf(absl::FunctionRef<bool(std::string_view key)> test);
  Recalls RecallAll() {
    return RecallIf([](std::string_view) { return true; });
  }

  // Ends what has run out of time. A thread does that with
  // Options::background_reclaim.
  void Expire();
  void AddTo(Stats& stats) const;

 private:
  using Hold = HoldTable::Hold;
  using HeldItem = HoldTable::HeldItem;
  // Waits that have ended, whose callbacks run once the lock is released.
  class Ended;

  // The holders of an earlier run count as one, which never answers its recall.
  static constexpr HolderId kEarlierRun = 0;

  // An item version for which a hold took too much.
  struct Costly {
    Version version = 0;
    size_t bytes = 0;
  };

  void AddRecallsUnder(Trigger trigger, Recalls& recalls);
  void RecallUnder(Trigger trigger);
  void Run();

  Holder* Find(HolderId id) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Null unless it may take a hold.
  Holder* FindTaker(HolderId id) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // If there is none, it recalls some idle holds for the sake of later reads.
  bool AskForRoom(Holder& holder, size_t item_bytes, bool shared)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void RecallNextIfIdle(Holder& holder, Instant now)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Grant ShareItem(Holder& holder, HeldItem& item)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Hold& NewHold(Holder& holder, size_t item_bytes)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Release(Holder& holder, uint64_t hold)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // The counter before any change that is being made.
  Version BeforeChanges() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void RecallItem(HeldItem& item) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Finish(Holder& holder, uint64_t last_recall, Ended& ended)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Remove(Holder& holder, Ended& ended)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Tells the thread of a holder's deadline.
  void ExpireBy(Instant time) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Options& options_;
  const Counter& counter_;
  const bool enabled_;
  // Set by Start.
  bool may_wait_ = false;
  Account& account_;
  const size_t total_share_;
  const size_t holder_share_;
  const size_t max_holders_;
  std::atomic<bool> awaits_earlier_run_ = false;
  std::atomic<Instant> time_limit_;
  StripedCount refused_;

  mutable Mutex mutex_;
  // All but Has is called under `mutex_`.
  HoldTable table_{account_};
  absl::flat_hash_map<HolderId, std::unique_ptr<Holder>> holders_
      ABSL_GUARDED_BY(mutex_);
  // The next of them to give up an idle hold for another's sake.
  HolderId hand_ ABSL_GUARDED_BY(mutex_) = 0;
  // By version, so that reads do not search the same ancestors in vain.
  std::array<Costly, 1024> costly_ ABSL_GUARDED_BY(mutex_);
  // The counter before each invalidation that has yet to make its recalls.
  std::multiset<Version> invalidating_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_hold_ ABSL_GUARDED_BY(mutex_) = 0;
  NearStats stats_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  bool abandoned_ ABSL_GUARDED_BY(mutex_) = false;
  // Nothing runs out of time before this.
  Instant next_expiry_ ABSL_GUARDED_BY(mutex_) = kNever;
  // Of `next_expiry_`, `abandoned_`, or while stopping the holders.
  std::condition_variable_any changed_;
  std::thread thread_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_HOLDS_HOLDS_H_
