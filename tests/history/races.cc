#include "tests/history/races.h"

#include <latch>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"

namespace depcache::history {
namespace {

// Well past the 128 steps that the call which starts a cascade runs itself.
constexpr int kChainLength = 500;

class Race {
 public:
  Race(Client& first, Client& second, const std::string& prefix, int round)
      : first_(first),
        second_(second),
        group_(absl::StrCat(prefix, "race:{r", round, "}")),
        tag_(absl::StrCat(prefix, "r", round)) {}

  // Whichever call finds the root dead already must not answer before the far
  // end of the chain misses.
  void TwoCallsStartOneCascade() {
    std::vector<Call> chain = {Set(0)};
    chain[0].tags = {tag_};
    for (int i = 1; i < kChainLength; ++i) {
      chain.push_back(Set(i));
      chain.back().depends_on = {{.key = Key(i - 1)}};
    }
    first_.RunTogether(std::move(chain));
    const Call far_end = Get(kChainLength - 1);
    first_.Run(far_end);
    Together({Change(), far_end, Get(kChainLength / 2)}, {Change(), far_end});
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

 private:
  std::string Key(int index) const { return absl::StrCat(group_, ":k", index); }
  Call Get(int index) const { return {.kind = Kind::kGet, .name = Key(index)}; }
  Call Set(int index) const { return {.kind = Kind::kSet, .name = Key(index)}; }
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
  Race race(first, second, prefix, round);
  // The cascade has a smaller share, as its chain would fill the history.
  switch (round % 7) {
    case 0:
    case 4:
      return race.TwoEdgesCloseACycle();
    case 1:
      return race.TwoCallsStartOneCascade();
    case 2:
    case 5:
      return race.AddDependencyRacesAChange();
    default:
      return race.AddTagRacesInvalidateTag();
  }
}

}  // namespace depcache::history
