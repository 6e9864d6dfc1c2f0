#include "tests/history/checker.h"

#include <algorithm>
#include <array>
#include <deque>
#include <optional>
#include <set>
#include <unordered_map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/history/identities.h"
#include "tests/history/lifetimes.h"
#include "tests/history/linearizability.h"

namespace depcache::history {
namespace {

std::string Line(const char* label, const Call& call) {
  return absl::StrCat("\n  ", label, " ", Describe(call));
}

// The chain from an item to the call that killed it, without its middle if
// long.
std::string Obituary(const Lifetime& item) {
  constexpr int kShown = 6;
  std::string text;
  std::set<const Lifetime*> seen;
  for (const Lifetime* life = &item;
       life != nullptr && seen.insert(life).second; life = life->dead_input) {
    if (std::ssize(seen) > kShown && life->dead_input != nullptr) {
      if (std::ssize(seen) == kShown + 1) text += "\n  ...";
      continue;
    }
    text += Line(life == &item ? "stored by " : "depends on", *life->set);
    if (life->killer != nullptr)
      text += Line(life->dead_input != nullptr ? "linked by " : "killed by ",
                   *life->killer);
  }
  return text;
}

class Checker {
 public:
  Checker(const History& history, Excuses excuses)
      : history_(IdentifyItems(history)),
        excuses_(excuses),
        lifetimes_(history_, Reader::kStrict, excuses),
        tolerant_(history_, Reader::kTolerant, excuses) {
    if (std::ranges::any_of(history_, &Call::near))
      copies_.emplace(history_, Reader::kNear, excuses);
  }

  Verdict Run() {
    std::map<std::string, std::vector<const Call*>> keys, tags, namespaces;
    for (const Call& call : history_) {
      Count(call);
      if (call.near) {
        CheckWhole(call);
        CheckCopy(call);
      } else if (call.on_key()) {
        const Call& strict = WithoutStaleness(call);
        keys[call.name].push_back(&strict);
        if (call.unknown()) continue;
        CheckWhole(call);
        CheckVersionIsNew(call);
        CheckNotStale(strict);
        CheckNotCold(strict);
        CheckGrace(call);
        NoteEdges(call);
      } else if (call.ok() && call.version != 0) {
        const bool tag =
            call.kind == Kind::kInvalidateTag || call.kind == Kind::kTagVersion;
        (tag ? tags : namespaces)[call.name].push_back(&call);
      }
    }
    for (const auto& [key, calls] : keys) {
      if (auto text = FindNonlinearCalls(calls, lifetimes_, excuses_.evicting,
                                         excuses_.lossy)) {
        Fail(Check::kLinearizable, *text);
      }
    }
    CheckAcyclic();
    CheckVersions(Kind::kInvalidateTag, tags);
    CheckVersions(Kind::kInvalidateNamespace, namespaces);
    return std::move(verdict_);
  }

 private:
  void Fail(Check check, const std::string& text) {
    verdict_.violations.try_emplace(check, text);
  }

  void Count(const Call& call) {
    ++verdict_.calls;
    if (call.unknown()) {
      if (verdict_.unknown++ == 0) verdict_.first_unknown = Describe(call);
    } else if (call.kind == Kind::kGet) {
      ++(call.ok() ? verdict_.hits : verdict_.misses);
      if (call.stale) ++verdict_.stale_hits;
      if (call.near) ++verdict_.near_hits;
      if (WasOvertaken(call)) ++verdict_.overtaken;
    } else if (call.restored()) {
      ++verdict_.restored;
    }
  }

  bool WasOvertaken(const Call& get) const {
    if (!copies_ || !get.keeps_copies || get.near || get.stale) return false;
    const Lifetime* life = copies_->Find(get.item);
    return life != nullptr && life->dead_by < get.end;
  }

  // To all checks but those of its value and its grace, a stale hit is a miss.
  const Call& WithoutStaleness(const Call& call) {
    // NOLINTNEXTLINE(bugprone-return-const-ref-from-parameter): the history's.
    if (!call.stale) return call;
    Call& miss = stale_as_misses_.emplace_back(call);
    miss.outcome = Outcome::kNotFound;
    miss.item = miss.version = 0;
    return miss;
  }

  void CheckWhole(const Call& call) {
    if (!call.is_hit()) return;
    const Lifetime* life = tolerant_.Find(call.item);
    if (life == nullptr || life->set->name != call.name ||
        life->set->start > call.end) {
      Fail(Check::kTorn,
           "no Set stored this value under this key:" + Line("read by", call));
    } else if (life->version != call.version) {
      Fail(
          Check::kTorn,
          absl::StrCat("the value also has version ", life->version, ":",
                       Line("read by  ", call), Line("stored by", *life->set)));
    }
  }

  void CheckVersionIsNew(const Call& call) {
    if (!call.ok() || !call.may_have_stored() || call.version == 0) return;
    const auto [first, is_new] = writes_.try_emplace(call.version, &call);
    if (is_new) return;
    Fail(Check::kTorn,
         "two items have one version:" + Line("stored by", *first->second) +
             Line("stored by", call));
  }

  void CheckNotStale(const Call& call) {
    if (call.outcome == Outcome::kExists ||
        call.outcome == Outcome::kMismatch) {
      return ExpectLive(call, {.key = call.name});
    }
    if (!call.ok()) return;
    for (const Input& input : call.depends_on) ExpectLive(call, input);
    // For a Set, this finds a fill that should have been refused.
    ExpectLive(call, {.key = call.name, .item = call.item});
    if (call.mode == Mode::kCompare) ExpectLive(call, call.expected);
  }

  void ExpectLive(const Call& call, const Input& input) {
    const auto lives = lifetimes_.Candidates(input, call.start, call.end);
    if (lives.empty() && input.item != 0) return;  // CheckWhole reports it.
    if (std::ranges::any_of(lives, [&](const Lifetime* life) {
          return life->dead_by > call.start;
        }))
      return;
    Fail(Check::kStale,
         absl::StrCat(input.key, " was dead before this call began:",
                      Line("seen by   ", call),
                      lives.empty() ? "" : Obituary(*lives.back())));
  }

  // A copy may show an item until a change that killed it is acknowledged, and
  // after its eviction. So it has no place in the order of its key's calls.
  void CheckCopy(const Call& hit) {
    const Lifetime* life = copies_->Find(hit.item);
    if (life == nullptr) return;  // CheckWhole reports it.
    if (life->dead_by <= hit.start) {
      Fail(Check::kStale, "a copy outlived its item:" +
                              Line("seen by   ", hit) + Obituary(*life));
    } else if (lifetimes_.Find(hit.item)->dead_by <= hit.start) {
      ++verdict_.lagging;
    }
  }

  // The item that `input` stood for all the while, if the history proves one.
  static const Lifetime* SurelyLive(const Lifetimes& lifetimes,
                                    const Input& input, Time from, Time to) {
    for (const Lifetime* life : lifetimes.Candidates(input, from, to)) {
      if (life->born_by < from && life->safe_until > to) return life;
    }
    return nullptr;
  }

  // A reader that accepts staleness gets an item until its grace or the
  // reader's tolerance ends, and no longer.
  void CheckGrace(const Call& call) {
    if (call.stale) return CheckNotTooStale(call);
    if (call.max_staleness == Duration::zero() || call.ok() || excuses_.lossy ||
        excuses_.evicting)
      return;
    const Lifetime* life =
        SurelyLive(tolerant_, {.key = call.name}, call.start, call.end);
    if (life == nullptr) return;
    const Time fresh_until = lifetimes_.Find(life->set->item)->safe_until;
    if (Earliest(fresh_until, call.max_staleness) <= call.end) return;
    Fail(Check::kCold,
         "the item was within its grace and this call's tolerance:" +
             Line("missed by", call) + Line("stored by", *life->set));
  }

  void CheckNotTooStale(const Call& hit) {
    const Lifetime* life = tolerant_.Find(hit.item);
    if (life == nullptr) return;  // CheckWhole reports it.
    const Lifetime& fresh = *lifetimes_.Find(hit.item);
    if (life->dead_by <= hit.start) {
      Fail(Check::kStale,
           "the item was past any grace before this call began:" +
               Line("seen by   ", hit) + Obituary(*life));
    } else if (Latest(fresh.dead_by, hit.max_staleness) <= hit.start) {
      Fail(Check::kStale,
           "the item had been stale for longer than this call accepts:" +
               Line("seen by   ", hit) + Obituary(fresh));
    }
  }

  void CheckNotCold(const Call& call) {
    const bool key_missed = call.outcome == Outcome::kNotFound;
    if (!key_missed && call.outcome != Outcome::kDependencyMissing) return;
    if (excuses_.lossy || (excuses_.evicting && call.kind != Kind::kGet))
      return;

    // Inspect's answer is about this item only if nothing could kill it first.
    const Time until = std::max(call.end, call.inspected_by);
    std::vector<Input> needed;
    if (key_missed) needed.push_back({.key = call.name});
    if (!key_missed || call.kind == Kind::kAddDependency) {
      needed.insert(needed.end(), call.depends_on.begin(),
                    call.depends_on.end());
    }
    std::string text = "nothing can have killed what this call missed:" +
                       Line("missed by", call);
    for (const Input& input : needed) {
      const Lifetime* life = SurelyLive(lifetimes_, input, call.start, until);
      if (life == nullptr) return;
      text += Line("stored by", *life->set);
    }
    // After a refill, Inspect no longer shows the eviction.
    if (call.evicted ||
        (excuses_.evicting &&
         lifetimes_.MayBeRestored(call.name, call.start, until))) {
      ++verdict_.evicted_misses;
    } else {
      Fail(Check::kCold, text);
    }
  }

  // Keeps the edges whose two items are known.
  void NoteEdges(const Call& call) {
    if (!call.ok() || call.depends_on.empty()) return;
    const auto from = lifetimes_.Candidates(
        {.key = call.name, .item = call.item}, call.start, call.end);
    for (const Input& input : call.depends_on) {
      const auto to = lifetimes_.Candidates(input, call.start, call.end);
      if (from.size() == 1 && to.size() == 1)
        edges_[from[0]].emplace_back(to[0], &call);
    }
  }

  // When a cycle's last edge was added both its ends were live, and so was all
  // that they depended on: the server had the whole cycle before it.
  void CheckAcyclic() {
    std::set<const Lifetime*> finished;
    for (const Lifetime& root : lifetimes_.all()) {
      std::vector<std::pair<const Lifetime*, size_t>> path = {{&root, 0}};
      while (!path.empty()) {
        auto& [life, followed] = path.back();
        const auto edges = edges_.find(life);
        if (edges == edges_.end() || followed == edges->second.size() ||
            finished.contains(life)) {
          finished.insert(life);
          path.pop_back();
          continue;
        }
        const Lifetime* next = edges->second[followed++].first;
        auto step = std::ranges::find_if(
            path, [next](const auto& on) { return on.first == next; });
        if (step == path.end()) {
          path.emplace_back(next, 0);
          continue;
        }
        std::vector<const Call*> cycle;
        for (; step != path.end(); ++step)
          cycle.push_back(edges_[step->first][step->second - 1].second);
        if (ClosedByARace(cycle)) continue;
        std::string text = "these edges were all accepted:";
        for (const Call* call : cycle) text += Line("added by", *call);
        return Fail(Check::kAcyclic, text);
      }
    }
  }

  // Whether the cycle spans slots, and its last call overlaps another.
  bool ClosedByARace(const std::vector<const Call*>& cycle) const {
    const Call* last = *std::ranges::max_element(cycle, {}, &Call::start);
    const auto elsewhere = [&](const Call* call) {
      return !ShareASlot(call->name, last->name);
    };
    const auto overlaps = [&](const Call* call) {
      return call != last && call->end > last->start;
    };
    return excuses_.remote_edges && std::ranges::any_of(cycle, elsewhere) &&
           std::ranges::any_of(cycle, overlaps);
  }

  // The memcached port gives no version for an invalidation, so there a later
  // reader must only see more than was seen before that invalidation began.
  void CheckVersions(
      Kind invalidation,
      const std::map<std::string, std::vector<const Call*>>& names) {
    std::map<std::string, std::vector<const Call*>> with_silent = names;
    for (const Call& call : history_) {
      if (call.kind == invalidation && call.ok() && call.version == 0)
        with_silent[call.name].push_back(&call);
    }
    for (auto& [name, calls] : with_silent) {
      std::ranges::sort(calls, {}, &Call::start);
      // The least version that is due from each call's end on.
      std::multimap<Time, std::pair<int64_t, const Call*>> pending;
      std::pair<int64_t, const Call*> due = {0, nullptr};
      for (const Call* call : calls) {
        for (; !pending.empty() && pending.begin()->first < call->start;
             pending.erase(pending.begin())) {
          if (pending.begin()->second.first > due.first)
            due = pending.begin()->second;
        }
        const int64_t least = due.first + (call->kind == invalidation ? 1 : 0);
        if (call->version != 0 && call->version < least &&
            due.second != nullptr) {
          Fail(Check::kVersions,
               absl::StrCat("the version must be at least ", least, ":",
                            Line("in   ", *call), Line("after", *due.second)));
        }
        pending.insert(
            {call->end, {call->version != 0 ? call->version : least, call}});
      }
    }
  }

  const History history_;
  Excuses excuses_;
  Lifetimes lifetimes_;
  Lifetimes tolerant_;
  std::optional<Lifetimes> copies_;  // If there are near hits.
  std::deque<Call> stale_as_misses_;
  // By the version that each was given.
  std::unordered_map<int64_t, const Call*> writes_;
  std::unordered_map<const Lifetime*,
                     std::vector<std::pair<const Lifetime*, const Call*>>>
      edges_;
  Verdict verdict_;
};

}  // namespace

std::string Verdict::ToString() const {
  static constexpr std::array kNames = {"stale", "cold without cause",
                                        "torn",  "not linearizable",
                                        "cycle", "rolled back"};
  std::string text = absl::StrCat(
      "calls=", calls, " hits=", hits, " misses=", misses,
      " stale_hits=", stale_hits, " evicted_misses=", evicted_misses,
      " restored=", restored, " near_hits=", near_hits, " lagging=", lagging,
      " overtaken=", overtaken, " unknown=", unknown,
      " violations=", violations.size(), "\n");
  if (unknown != 0)
    absl::StrAppend(&text, "first unknown outcome: ", first_unknown, "\n");
  for (const auto& [check, example] : violations) {
    absl::StrAppend(&text, "\nVIOLATION, ", kNames[static_cast<size_t>(check)],
                    ": ", example, "\n");
  }
  return text;
}

Verdict CheckHistory(const History& history, Excuses excuses) {
  return Checker(history, excuses).Run();
}

}  // namespace depcache::history
