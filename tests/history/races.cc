#include "tests/history/races.h"

#include <algorithm>
#include <array>
#include <latch>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"

namespace depcache::history {
namespace {

// Well past the 128 steps that the call which starts a cascade runs itself.
constexpr int kChainLength = 500;
// Its ghosts must fit in the share of a small memory that they are sure of.
constexpr int kEvictedChainLength = 140;
// Of a TTL or a grace that a race waits out.
constexpr Duration kShortSpan = std::chrono::milliseconds(40);
// Leaves time for an eviction first.
constexpr Duration kLongSpan = std::chrono::milliseconds(250);

class Race {
 public:
  Race(Client& first, Client& second, const std::string& prefix, int round)
      : first_(first),
        second_(second),
        group_(absl::StrCat(prefix, "race:{", prefix, round)),
        tag_(absl::StrCat(prefix, "r", round)) {}

  // Whichever call finds the root dead already must not answer before the far
  // end of the chain misses.
  void TwoCallsStartOneCascade() {
    const int length = first_.evicting() ? kEvictedChainLength : kChainLength;
    std::vector<Call> chain = {Set(0)};
    chain[0].tags = {tag_};
    for (int i = 1; i < length; ++i) {
      chain.push_back(Set(i));
      chain.back().depends_on = {{.key = Key(i - 1)}};
    }
    first_.RunTogether(std::move(chain));
    const Call far_end = Get(length - 1);
    first_.Run(far_end);
    Together({Change(), far_end, Get(length / 2)}, {Change(), far_end});
  }

  // The edge is refused, or the dependent dies with the old item, or it hangs
  // on the new one.
  void AddDependencyRacesAChange() {
    Call root = Set(0);
    root.tags = {tag_};
    root = first_.Run(root);
    first_.Run(Set(1));
    Call add = Depend(1, 0);
    if (root.version != 0 && first_.OneIn(2))
      add.depends_on = {{root.name, root.item, root.version}};
    Together({add, Get(1)}, {Change(), Get(1)});
    first_.Run(Get(1));
    first_.Run({.kind = Kind::kDelete, .name = Key(0)});
    first_.Run(Get(1));
  }

  void TwoEdgesCloseACycle() {
    first_.RunTogether({Set(0), Set(1), Set(2)});
    const int far = first_.OneIn(2) ? 1 : 2;
    if (far == 2) first_.Run(Depend(2, 1));
    Together({Depend(1, 0), Get(0)}, {Depend(0, far), Get(1)});
    first_.Run({.kind = Kind::kDelete,
                .name = Key(static_cast<int>(first_.Below(2)))});
    first_.RunTogether({Get(0), Get(1), Get(2)});
  }

  // Either order is right, but the item keeps to one, and keeps the tag.
  void AddTagRacesInvalidateTag() {
    first_.RunTogether({Set(0), Set(1)});
    first_.Run(Depend(1, 0));
    const Call invalidate{.kind = Kind::kInvalidateTag, .name = tag_};
    Together({{.kind = Kind::kAddTag, .name = Key(0), .tags = {tag_}},
              Get(0),
              Get(1)},
             {invalidate, Get(1), Get(0)});
    first_.Run(invalidate);
    first_.RunTogether({Get(1), Get(0)});
  }

  // A dependent is stale with its input, for as long as both the grace and the
  // reader allow.
  void AGraceEnds() {
    StoreWithPath(Set(1), Path::kTag, {});
    first_.Run(SetOn(2, Key(1)));
    first_.Run(
        {.kind = Kind::kInvalidateTag, .name = tag_, .grace = kShortSpan});
    Together({Get(2, std::chrono::hours(1)), Get(2)},
             {Get(1, kShortSpan), Get(1)});
    std::this_thread::sleep_for(kShortSpan / 4);
    first_.Run(Get(2, kShortSpan / 10));
    if (first_.OneIn(2)) {
      WaitOut(kShortSpan);
    } else {
      Follow(Path::kTag, {});
    }
    first_.RunTogether(
        {Get(2, std::chrono::hours(1)), Get(1, std::chrono::hours(1))});
  }

  // What happens at one end of a chain counts at the other, although no read
  // has passed it on: it makes a cycle, and it dates the staleness.
  void AChainIsReadLate() {
    StoreWithPath(Set(0), Path::kTag, {});
    first_.Run(SetOn(1, Key(0)));
    first_.Run(SetOn(2, Key(1)));
    first_.Run(Depend(0, 2));
    const Duration hour = std::chrono::hours(1);
    first_.Run({.kind = Kind::kInvalidateTag, .name = tag_, .grace = hour});
    WaitOut(kShortSpan);
    first_.Run(Get(2, kShortSpan));
    first_.Run(Get(2, hour));
    Follow(Path::kTag, {});
    first_.Run(Get(2, hour));
  }

  // Neither is lost, the dependents die, and the sum dies as the number would.
  void TwoIncrementsKeepEveryPath() {
    const std::string counter = Key(1).append(kCounterSuffix);
    const Call get{.kind = Kind::kGet, .name = counter};
    const Call increment{.kind = Kind::kIncrement, .name = counter};
    const Path path = AnyPath();
    StoreWithPath({.kind = Kind::kSet, .name = counter}, path, kShortSpan);
    first_.Run(SetOn(2, counter));
    Together({increment, Get(2)}, {increment, get});
    first_.Run(SetOn(2, counter));
    Follow(path, kShortSpan);
    first_.RunTogether({Get(2), get});
  }

  // The refill names nothing, yet the dependent lives and dies as it would have
  // without the eviction.
  void ARefillKeepsEveryPath() {
    const Path path = AnyPath();
    const Call input = StoreWithPath(Set(1), path, kLongSpan);
    first_.Run(SetOn(2, input.name));
    if (first_.evicting()) EvictInput();
    if (const Call miss = first_.Run(Get(1));
        input.version != 0 && !miss.ok()) {
      Call refill = RefillOf(input);
      if (miss.fill_token.empty()) {
        refill.mode = Mode::kAdd;
      } else {
        FillMiss(miss, refill);
      }
      first_.Run(refill);
    }
    first_.Run(Get(2));
    Follow(path, kLongSpan);
    first_.RunTogether({Get(2), Get(1)});
  }

 private:
  // The ways in which a change reaches an item.
  enum class Path : uint8_t { kTag, kAddedTag, kInput, kTtl };
  Path AnyPath() { return static_cast<Path>(first_.Below(4)); }

  Call StoreWithPath(Call set, Path path, Duration ttl) {
    if (path == Path::kTag) set.tags = {tag_};
    if (path == Path::kTtl) set.ttl = ttl;
    if (path == Path::kInput)
      set.depends_on = {{.key = first_.Run(Set(0)).name}};
    set = first_.Run(set);
    if (path == Path::kAddedTag)
      first_.Run({.kind = Kind::kAddTag, .name = set.name, .tags = {tag_}});
    return set;
  }

  // Kills what StoreWithPath stored.
  void Follow(Path path, Duration ttl) {
    if (path == Path::kTtl) return WaitOut(ttl);
    first_.Run(path == Path::kInput
                   ? Call{.kind = Kind::kDelete, .name = Key(0)}
                   : Call{.kind = Kind::kInvalidateTag, .name = tag_});
  }

  static void WaitOut(Duration span) {
    std::this_thread::sleep_for(Duration(Latest(0, span)));
  }

  // Pushes key 1 out of memory, while reads keep key 2 in.
  void EvictInput() {
    for (int i = 3; i < 30; ++i) {
      first_.Run(Get(2));
      if (first_.Run({.kind = Kind::kWasEvicted, .name = Key(1)}).ok()) return;
      first_.Run(Set(i));
    }
  }

  // Across slots, each of the first keys has its own, and then each few dozen.
  std::string Key(int index) const {
    const int part =
        first_.across_slots() ? std::min(index, 3 + index / 40) : 0;
    return absl::StrCat(group_, "-", part, "}:k", index);
  }
  Call Get(int index, Duration max_staleness = {}) const {
    return {
        .kind = Kind::kGet, .name = Key(index), .max_staleness = max_staleness};
  }
  Call Set(int index) const { return {.kind = Kind::kSet, .name = Key(index)}; }
  Call SetOn(int index, const std::string& input) const {
    return {
        .kind = Kind::kSet, .name = Key(index), .depends_on = {{.key = input}}};
  }
  Call Depend(int index, int on) const {
    return {.kind = Kind::kAddDependency,
            .name = Key(index),
            .depends_on = {{.key = Key(on)}}};
  }

  // One of the ways to kill key 0.
  Call Change() {
    switch (first_.Below(4)) {
      case 0:
        return Set(0);
      case 1:
        return {.kind = Kind::kDelete, .name = Key(0)};
      case 2:
        return {.kind = Kind::kInvalidateTag, .name = tag_};
      default:
        return {.kind = Kind::kInvalidateNamespace, .name = Key(0)};
    }
  }

  void Together(const std::vector<Call>& firsts,
                const std::vector<Call>& seconds) {
    std::latch ready(2);
    const auto run = [&ready](Client& client, const std::vector<Call>& calls) {
      ready.arrive_and_wait();
      for (const Call& call : calls) client.Run(call);
    };
    const std::jthread other([&] { run(second_, seconds); });
    run(first_, firsts);
  }

  Client& first_;
  Client& second_;
  std::string group_;
  std::string tag_;
};

}  // namespace

void RunRace(Client& first, Client& second, const std::string& prefix,
             int round) {
  // The cascade has a smaller share, as its chain would fill the history.
  static constexpr std::array kRaces = {&Race::AChainIsReadLate,
                                        &Race::TwoEdgesCloseACycle,
                                        &Race::TwoCallsStartOneCascade,
                                        &Race::AddDependencyRacesAChange,
                                        &Race::ARefillKeepsEveryPath,
                                        &Race::AddTagRacesInvalidateTag,
                                        &Race::AGraceEnds,
                                        &Race::TwoEdgesCloseACycle,
                                        &Race::TwoIncrementsKeepEveryPath,
                                        &Race::AddDependencyRacesAChange,
                                        &Race::ARefillKeepsEveryPath,
                                        &Race::AddTagRacesInvalidateTag};
  Race race(first, second, prefix, round);
  (race.*kRaces[static_cast<size_t>(round) % kRaces.size()])();
}

}  // namespace depcache::history
