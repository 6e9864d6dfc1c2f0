#include "tests/history/workload.h"

#include <array>
#include <atomic>
#include <deque>
#include <map>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/history/near_races.h"
#include "tests/history/near_reads.h"
#include "tests/history/races.h"

namespace depcache::history {
namespace {

constexpr size_t kGroups = 4;
constexpr size_t kKeysPerGroup = 6;
// This key of each group holds a number. It has both inputs and dependents.
constexpr size_t kCounter = 2;
constexpr size_t kNamespaces = 3;
constexpr size_t kTags = 5;
// With near readers: how many races run at once, and the pause after a step.
constexpr size_t kNearLanes = 3;
constexpr std::chrono::milliseconds kNearPause(10);

// Makes random calls on the keys that all such clients share.
class RandomCaller {
 public:
  RandomCaller(Client& client, std::string prefix)
      : client_(client), prefix_(std::move(prefix)) {}

  void Step() {
    group_ = client_.Below(kGroups);
    if (client_.OneIn(20)) {
      client_.Run(
          client_.OneIn(2)
              ? Call{.kind = Kind::kTagVersion, .name = Tag()}
              : Call{.kind = Kind::kNamespaceVersion, .name = Namespace()});
    } else if (client_.OneIn(6)) {
      std::vector<Call> calls(2 + client_.Below(3));
      for (Call& call : calls) call = Next();
      for (const Call& call : client_.RunTogether(std::move(calls)))
        Learn(call);
    } else {
      Learn(client_.Run(Next()));
    }
  }

  // Half of the keys, so that copies also have ancestors that nobody holds.
  std::vector<std::string> KeysToCopy() {
    std::vector<std::string> keys;
    for (group_ = 0; group_ < kGroups; ++group_)
      keys.insert(keys.end(), {Key(kCounter), Key(3), Key(5)});
    return keys;
  }

 private:
  std::string Key(size_t index) const {
    return absl::StrCat(prefix_, "ns", index % kNamespaces, ":", Slot(index),
                        ":k", index,
                        index == kCounter ? std::string(kCounterSuffix) : "");
  }
  // Across slots, the groups have their keys in 1, 2, 3 and 6 slots.
  std::string Slot(size_t index) const {
    constexpr std::array<size_t, kGroups> kKeysPerSlot = {6, 3, 2, 1};
    const size_t part =
        client_.across_slots() ? index / kKeysPerSlot[group_] : 0;
    return absl::StrCat("{g", group_, "-", part, "}");
  }
  std::string Tag() { return absl::StrCat(prefix_, "t", client_.Below(kTags)); }
  std::string Namespace() {
    const size_t index = client_.Below(kKeysPerGroup);
    std::string name = absl::StrCat(prefix_, "ns", index % kNamespaces);
    if (!client_.OneIn(3)) absl::StrAppend(&name, ":", Slot(index));
    return name;
  }

  // One time in `n`, about as long as an item lasts. That is too short for a
  // name to collect the 64 soft invalidations past which a grace may end early.
  Duration MaybeSpan(size_t n) {
    if (!client_.OneIn(n)) return {};
    return std::chrono::microseconds(
        1 + client_.Below(size_t{1000} << client_.Below(8)));
  }

  // Mostly a lower key, which makes the graph deep; else any other, which may
  // close a cycle.
  Input InputFor(size_t index) {
    const std::string key = Key(
        index > 0 && !client_.OneIn(4)
            ? client_.Below(index)
            : (index + 1 + client_.Below(kKeysPerGroup - 1)) % kKeysPerGroup);
    const auto seen = seen_.find(key);
    return seen != seen_.end() && client_.OneIn(3) ? seen->second
                                                   : Input{.key = key};
  }

  Call Next() {
    const size_t index = client_.Below(kKeysPerGroup);
    const std::string key = Key(index);
    const size_t roll = client_.Below(100);
    if (roll < 56)
      return {.kind = Kind::kGet, .name = key, .max_staleness = MaybeSpan(3)};
    if (roll < 82) return NextSet(index);
    if (roll < 85) return {.kind = Kind::kIncrement, .name = Key(kCounter)};
    if (roll < 87) return {.kind = Kind::kDelete, .name = key};
    if (roll < 93)
      return {.kind = Kind::kAddDependency,
              .name = key,
              .depends_on = {InputFor(index)}};
    if (roll < 96) return {.kind = Kind::kAddTag, .name = key, .tags = {Tag()}};
    if (roll < 99)
      return {
          .kind = Kind::kInvalidateTag, .name = Tag(), .grace = MaybeSpan(2)};
    return {.kind = Kind::kInvalidateNamespace,
            .name = Namespace(),
            .grace = MaybeSpan(2)};
  }

  Call NextSet(size_t index) {
    Call set{.kind = Kind::kSet, .name = Key(index)};
    if (index != kCounter && misses_.contains(set.name) && client_.OneIn(2)) {
      if (const auto mine = stored_.extract(set.name))
        set = RefillOf(mine.mapped());
    }
    set.ttl = MaybeSpan(5);
    if (client_.OneIn(3)) set.tags.push_back(Tag());
    if (index > 0 && client_.OneIn(2)) {
      set.depends_on.push_back(InputFor(index));
      if (client_.OneIn(4)) set.depends_on.push_back(InputFor(index));
    }
    if (const auto miss = misses_.extract(set.name)) {
      if (set.is_refill() && client_.OneIn(3)) {
        set.mode = Mode::kAdd;
      } else {
        FillMiss(miss.mapped(), set);
        // A fill must name the version of a remote dependency.
        std::erase_if(set.depends_on, [&](const Input& input) {
          return input.version == 0 && !ShareASlot(set.name, input.key);
        });
      }
      return set;
    }
    if (client_.OneIn(2)) set.mode = static_cast<Mode>(client_.Below(4));
    if (set.mode == Mode::kCompare) {
      const auto seen = seen_.find(set.name);
      if (seen == seen_.end()) {
        set.mode = Mode::kAdd;
      } else {
        set.expected = seen->second;
      }
    }
    return set;
  }

  void Learn(const Call& call) {
    if (call.kind == Kind::kGet && !call.fill_token.empty()) {
      misses_[call.name] = call;
    }
    if (!call.ok() || call.stale || call.item == 0 || call.version == 0) return;
    // A sum that was read may be of an Increment that the history cannot trace.
    if (call.kind == Kind::kGet && call.name.ends_with(kCounterSuffix)) return;
    if (call.is_refill() && !call.restored()) return;
    seen_[call.name] = {call.name, call.item, call.version};
    if (call.kind == Kind::kSet) stored_[call.name] = call;
  }

  Client& client_;
  std::string prefix_;
  size_t group_ = 0;
  std::map<std::string, Input> seen_;
  std::map<std::string, Call> misses_;
  // This client's Sets that it may refill.
  std::map<std::string, Call> stored_;
};

}  // namespace

History Record(const Workload& workload) {
  const std::string prefix =
      absl::StrCat(absl::Hex(std::random_device()()), "-");
  Ticker ticker;
  std::atomic<int64_t> steps = 0;
  std::mt19937_64 seeds(workload.seed);
  const bool near = !workload.near_directory.empty();
  const size_t lanes = near ? kNearLanes : 1;
  std::deque<Client> clients;
  for (size_t i = 0; i < static_cast<size_t>(workload.clients) + 2 * lanes; ++i)
    clients.emplace_back(workload.client, ticker, seeds());
  if (near) {
    std::vector<std::string> keys =
        RandomCaller(clients[0], prefix).KeysToCopy();
    for (size_t lane = 0; lane < lanes; ++lane)
      keys.push_back(RacedKey(prefix, lane));
    OfferKeys(workload.near_directory, keys);
  }

  std::vector<std::thread> threads;
  for (size_t i = 2 * lanes; i < clients.size(); ++i) {
    threads.emplace_back([&, i] {
      RandomCaller caller(clients[i], prefix);
      while (!workload.done(steps++)) {
        caller.Step();
        if (near) std::this_thread::sleep_for(kNearPause);
      }
    });
  }
  for (size_t lane = 0; lane < lanes; ++lane) {
    threads.emplace_back([&, lane] {
      Client& first = clients[2 * lane];
      Client& second = clients[2 * lane + 1];
      // A short history has time for few races, so the seed picks the first.
      for (auto round = static_cast<int>(workload.seed % 1000);
           !workload.done(steps); ++round) {
        if (near) {
          RunNearRace(first, second, prefix, lane, round);
        } else {
          RunRace(first, second, prefix, round);
        }
      }
    });
  }
  for (std::thread& thread : threads) thread.join();

  // Calls with one start share a message, and equal keys keep their order.
  std::multimap<Time, Call> by_start;
  const auto add = [&by_start](History calls) {
    for (Call& call : calls) {
      const Time start = call.start;
      by_start.emplace(start, std::move(call));
    }
  };
  for (Client& client : clients) add(client.TakeHistory());
  if (near)
    add(CollectReads(workload.near_directory, ticker,
                     workload.client.evicting));
  History history;
  history.reserve(by_start.size());
  for (auto& [start, call] : by_start) history.push_back(std::move(call));
  return history;
}

}  // namespace depcache::history
