#include "tests/history/linearizability.h"

#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"

namespace depcache::history {
namespace {

// Walks through the starts and ends of the calls, and keeps every state that
// the key can be in. A call is placed as late as possible: when it ends, or
// when one that ends needs it.
class OrderSearch {
 public:
  OrderSearch(const std::vector<const Call*>& calls, const Lifetimes& lifetimes,
              bool evicting, bool lossy)
      : calls_(calls),
        lifetimes_(lifetimes),
        evicting_(evicting),
        lossy_(lossy) {}

  std::optional<std::string> Run() {
    for (const auto& [time, is_end, index] : Events()) {
      if (!is_end) {
        open_.insert(index);
        continue;
      }
      std::set<State> next = Place(index);
      if (next.empty()) return CounterExample(index);
      states_ = std::move(next);
      open_.erase(index);
    }
    return std::nullopt;
  }

 private:
  // The item that the key holds, and the open calls that are placed already.
  using State = std::pair<ItemId, std::set<size_t>>;
  using Event = std::tuple<Time, bool, size_t>;

  std::vector<Event> Events() {
    std::vector<Event> events;
    for (size_t i = 0; i < calls_.size(); ++i) {
      const Call& call = *calls_[i];
      Time end = call.end;
      if (call.unknown() && call.may_have_stored())
        end = lifetimes_.Find(call.item)->born_by;
      if (end == kNever &&
          (call.may_have_stored() || call.kind == Kind::kDelete)) {
        doubt_from_ = std::min(doubt_from_, call.start);
        if (call.is_refill()) may_return_.insert(call.refills.item);
      }
      if (end == kNever || !SaysSomething(call)) continue;
      events.emplace_back(call.start, false, i);
      events.emplace_back(std::max(end, call.start), true, i);
    }
    std::sort(events.begin(), events.end());
    return events;
  }

  bool SaysSomething(const Call& call) const {
    if (call.outcome == Outcome::kNotFound) {
      return call.kind == Kind::kDelete ||
             (!lossy_ && call.kind != Kind::kAddDependency);
    }
    return call.outcome <= Outcome::kMismatch;
  }

  // What the key holds after `call`, unless its answer rules out `held`.
  std::optional<ItemId> Apply(const Call& call, ItemId held) const {
    const bool doubt = doubt_from_ < call.end;
    const bool present = held != 0 || doubt;
    const bool absent =
        held == 0 || doubt || evicting_ ||
        lifetimes_.Find(held)->safe_from_others_until < call.end;
    const auto holds = [&](ItemId item) {
      return held == item || (doubt && may_return_.contains(item));
    };
    const auto when = [](bool possible, ItemId after) {
      return possible ? std::optional(after) : std::nullopt;
    };
    if (call.outcome == Outcome::kNotFound) return when(absent, 0);
    if (call.outcome == Outcome::kExists) return when(present, held);
    if (call.outcome == Outcome::kMismatch)
      return when(doubt || (present && held != call.expected.item), held);
    if (call.kind == Kind::kGet) return when(holds(call.item), call.item);
    if (call.kind == Kind::kDelete) return when(present, 0);
    if (call.kind != Kind::kSet && call.kind != Kind::kIncrement)
      return when(present, held);
    switch (call.mode) {
      case Mode::kAdd:
        return when(absent, call.item);
      case Mode::kReplace:
        return when(present, call.item);
      case Mode::kCompare:
        return when(holds(call.expected.item), call.item);
      default:
        return call.item;
    }
  }

  // Whether an earlier call of the same message has yet to be placed.
  bool MustWait(size_t index, const State& state) const {
    return !calls_[index]->unknown() &&
           std::ranges::any_of(open_, [&](size_t other) {
             return other < index &&
                    calls_[other]->start == calls_[index]->start &&
                    calls_[other]->route == calls_[index]->route &&
                    !calls_[other]->unknown() && !state.second.contains(other);
           });
  }

  std::set<State> Place(size_t ending) const {
    std::set<State> placed;
    std::set<State> seen = states_;
    std::vector<State> pending(seen.begin(), seen.end());
    while (!pending.empty()) {
      State state = std::move(pending.back());
      pending.pop_back();
      if (state.second.erase(ending) != 0) {
        placed.insert(std::move(state));
        continue;
      }
      for (const size_t index : open_) {
        if (state.second.contains(index) || MustWait(index, state)) continue;
        const std::optional<ItemId> held = Apply(*calls_[index], state.first);
        if (!held) continue;
        State next(*held, state.second);
        next.second.insert(index);
        if (seen.insert(next).second) pending.push_back(std::move(next));
      }
    }
    return placed;
  }

  std::string CounterExample(size_t index) const {
    constexpr size_t kContext = 12;
    std::string text = "no order of the key's calls explains the marked one:";
    const size_t first =
        std::min(*open_.begin(), index - std::min(index, kContext));
    for (size_t i = first; i <= *open_.rbegin(); ++i) {
      if (i + kContext < index && !open_.contains(i)) continue;
      absl::StrAppend(&text, i == index ? "\n> " : "\n  ",
                      Describe(*calls_[i]));
    }
    return text;
  }

  const std::vector<const Call*>& calls_;
  const Lifetimes& lifetimes_;
  bool evicting_;
  bool lossy_;
  // From then on, a write that failed and was never seen may empty or fill the
  // key. Such writes stay out of the search, which each of them would double.
  Time doubt_from_ = kNever;
  // The items that such a write may restore.
  std::set<ItemId> may_return_;
  std::set<size_t> open_;
  std::set<State> states_ = {State()};
};

}  // namespace

std::optional<std::string> FindNonlinearCalls(
    const std::vector<const Call*>& calls, const Lifetimes& lifetimes,
    bool evicting, bool lossy) {
  return OrderSearch(calls, lifetimes, evicting || lossy, lossy).Run();
}

}  // namespace depcache::history
