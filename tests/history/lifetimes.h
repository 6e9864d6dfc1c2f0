#ifndef DEPCACHE_TESTS_HISTORY_LIFETIMES_H_
#define DEPCACHE_TESTS_HISTORY_LIFETIMES_H_

#include <deque>
#include <string>
#include <unordered_map>
#include <vector>

#include "tests/history/call.h"
#include "tests/history/checker.h"
#include "tests/history/timeline.h"

namespace depcache::history {

// What a history proves about the item of one Set or Increment that stored, or
// may have. Eviction is no death here, and a refill that restores the item only
// adds to its tags, dependencies and TTL.
struct Lifetime {
  const Call* set = nullptr;
  // Whose tags, dependencies and TTL it has: its own, or for an Increment those
  // of the item that the counting began with.
  const Lifetime* origin = nullptr;
  int64_t version = 0;
  // It was stored by then: the Set or a hit had ended.
  Time born_by = kNever;
  // It was still live at some moment after this.
  Time live_after = 0;

  // It was dead by then, whatever the order of concurrent calls: because of
  // `killer`, or because it depended on `dead_input`, or both.
  Time dead_by = kNever;
  const Call* killer = nullptr;
  const Lifetime* dead_input = nullptr;

  // Before these times, nothing had begun that could kill it: anything,
  // anything but a refill of its value, and anything but a write of its key. A
  // refill replaces an evicted item only if that has no dependents.
  Time safe_until = kNever;
  Time safe_for_dependents_until = kNever;
  Time safe_from_others_until = kNever;
};

// For whom an item is dead.
enum class Reader : uint8_t {
  kStrict,
  // A soft invalidation kills only at the end of its grace.
  kTolerant,
  // A change kills only once it is acknowledged, whoever has seen it before.
  kNear,
};

// Bounds the life of every item of a history, which comes from IdentifyItems
// and must outlive this.
class Lifetimes {
 public:
  // With Excuses::lossy, a key's versions need not grow and nothing is safe.
  Lifetimes(const History& history, Reader reader, Excuses excuses);

  const std::deque<Lifetime>& all() const { return all_; }
  // Null if no Set can have stored `item`.
  const Lifetime* Find(ItemId item) const;
  // The items that `input` may stand for at some moment between the two times.
  // Some may have died of other causes than a write of their key.
  std::vector<const Lifetime*> Candidates(const Input& input, Time from,
                                          Time to) const;
  // Whether a refill may have restored `key` between the two times.
  bool MayBeRestored(const std::string& key, Time from, Time to) const;

 private:
  // Calls by the name they give, without those that were refused.
  using Calls = std::unordered_map<std::string, Timeline<const Call>>;

  enum class Moment : uint8_t { kFirstSighting, kAcknowledgement };

  void Collect(const History& history);
  void NoteSightings(const History& history);
  void FindOrigins();
  // From `call` until it kills.
  Duration Delay(const Call& call) const;
  // Kills `life` by the acknowledged calls on `name` that began after `since`.
  void KillAfter(Lifetime& life, const Calls& calls, const std::string& name,
                 Time since) const;
  bool StoredBefore(const Lifetime& earlier, const Lifetime& later) const;
  // A write that stored kills as of its `moment`.
  void KillByWrites(Lifetime& life, Moment moment) const;
  void KillByInvalidations(Lifetime& life) const;
  void KillByInputs(Lifetime& life, const Call& link, Time linked_by) const;
  void KillByInputs(Lifetime& life) const;
  void ExposeToCalls(Lifetime& life) const;
  void ExposeToWrites(Lifetime& life) const;
  void ExposeToInputs(Lifetime& life) const;
  void Settle(void (Lifetimes::*step)(Lifetime&) const);

  Reader reader_;
  bool lossy_;
  bool remote_edges_;
  std::deque<Lifetime> all_;
  std::unordered_map<ItemId, Lifetime*> by_item_;
  std::unordered_map<std::string, Timeline<const Lifetime>> by_key_;
  Calls writes_, additions_, tags_, namespaces_;
};

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_LIFETIMES_H_
