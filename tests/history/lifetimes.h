#ifndef DEPCACHE_TESTS_HISTORY_LIFETIMES_H_
#define DEPCACHE_TESTS_HISTORY_LIFETIMES_H_

#include <deque>
#include <string>
#include <unordered_map>
#include <vector>

#include "tests/history/call.h"
#include "tests/history/timeline.h"

namespace depcache::history {

// What a history proves about the item of one Set that stored, or may have.
// Eviction is no death here.
struct Lifetime {
  const Call* set = nullptr;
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

  // Before these times, no call had started that could kill it: any call, and
  // any but a write of its own key.
  Time safe_until = kNever;
  Time safe_from_others_until = kNever;
};

// Bounds the life of every item of a history, which must outlive this.
class Lifetimes {
 public:
  // With `lossy`, a key's versions need not grow and nothing is safe.
  Lifetimes(const History& history, bool lossy);

  const std::deque<Lifetime>& all() const { return all_; }
  // Null if no Set can have stored `item`.
  const Lifetime* Find(ItemId item) const;
  // The items that `input` may stand for at some moment between the two times.
  // Some may have died of other causes than a write of their key.
  std::vector<const Lifetime*> Candidates(const Input& input, Time from,
                                          Time to) const;

 private:
  // Calls by the name they give, without those that were refused.
  using Calls = std::unordered_map<std::string, Timeline<const Call>>;

  void Collect(const History& history);
  bool StoredBefore(const Lifetime& earlier, const Lifetime& later) const;
  void KillByWrites(Lifetime& life) const;
  void KillByInvalidations(Lifetime& life) const;
  void KillByInputs(Lifetime& life, const Call& link, Time linked_by) const;
  void KillByInputs(Lifetime& life) const;
  void ExposeToCalls(Lifetime& life) const;
  void ExposeToInputs(Lifetime& life) const;
  void Settle(void (Lifetimes::*step)(Lifetime&) const);

  bool lossy_;
  std::deque<Lifetime> all_;
  std::unordered_map<ItemId, Lifetime*> by_item_;
  std::unordered_map<std::string, Timeline<const Lifetime>> by_key_;
  Calls writes_, additions_, tags_, namespaces_;
};

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_LIFETIMES_H_
