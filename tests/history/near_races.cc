#include "tests/history/near_races.h"

#include <array>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"

namespace depcache::history {
namespace {

// In which a near reader goes through its keys a few times.
constexpr Duration kReadersTurn = std::chrono::milliseconds(40);
// By which the first of two writers is ahead.
constexpr Duration kHeadStart = std::chrono::milliseconds(4);
// The last is past the 128 steps that a cascade's own call runs.
constexpr std::array kDepths = {0, 0, 1, 1, 2, 2, 3, 200};

void Pause(Duration span) { std::this_thread::sleep_for(span); }

class NearRace {
 public:
  NearRace(Client& first, Client& second, const std::string& prefix,
           size_t lane, int round)
      : first_(first),
        second_(second),
        name_(absl::StrCat(prefix, "up", lane, "-", round)),
        slot_(absl::StrCat("{", prefix, lane, "}")),
        far_slot_(first.across_slots() ? absl::StrCat("{", name_, "}") : slot_),
        raced_(RacedKey(prefix, lane)) {}

  void OneWriter() {
    Store(AnyDepth());
    first_.Run(Change());
  }

  // The second finds the copy's item dead or gone, and must wait all the same.
  void TwoWriters() {
    Store(AnyDepth());
    const Call early = first_.OneIn(2)
                           ? Change()
                           : Rewrite(chain_[first_.Below(chain_.size())]);
    const Call late = Change();
    const std::jthread other([&] { second_.Run(early); });
    Pause(kHeadStart);
    first_.Run(late);
  }

  void ATagIsAdded() {
    Store(AnyDepth());
    const std::string tag = name_ + "-added";
    first_.Run({.kind = Kind::kAddTag, .name = chain_[0], .tags = {tag}});
    first_.Run({.kind = Kind::kInvalidateTag, .name = tag});
  }

  void AnAncestorExpires() {
    Store(1 + static_cast<int>(first_.Below(2)), 2 * kReadersTurn);
    Pause(kReadersTurn);
  }

  void ATtlIsShortened() {
    // Else the key may have an older item, whose TTL this would lengthen.
    if (Store(AnyDepth()))
      first_.Run({.kind = Kind::kTouch, .name = chain_[0], .ttl = kHeadStart});
  }

  void AnAddedInputExpires() {
    Store(AnyDepth());
    AddInput(slot_, kReadersTurn);
    Pause(kReadersTurn);
  }

  // Across slots, the copy's item gains a remote ancestor.
  void AnAddedInputChanges() {
    Store(AnyDepth());
    first_.Run(Rewrite(AddInput(far_slot_, {})));
  }

 private:
  int AnyDepth() { return kDepths[first_.Below(kDepths.size())]; }

  // Says whether the chain's top was stored.
  bool Store(int depth, Duration ttl = {}) {
    const std::string& top_slot = first_.OneIn(4) ? far_slot_ : slot_;
    for (int i = 0; i < depth; ++i) {
      chain_.push_back(absl::StrCat(name_, ":", i == 0 ? top_slot : slot_, ":k",
                                    i, std::string(kCounterSuffix)));
    }
    chain_.push_back(raced_);
    std::vector<Call> sets = {
        {.kind = Kind::kSet, .name = chain_[0], .tags = {name_}, .ttl = ttl}};
    for (size_t i = 1; i < chain_.size(); ++i) {
      sets.push_back({.kind = Kind::kSet,
                      .name = chain_[i],
                      .depends_on = {{.key = chain_[i - 1]}}});
    }
    const bool stored = first_.RunTogether(std::move(sets))[0].ok();
    Pause(kReadersTurn);
    return stored;
  }

  // Makes the chain's top depend on a new key, which it returns.
  std::string AddInput(const std::string& slot, Duration ttl) {
    std::string key =
        absl::StrCat(name_, ":", slot, ":input", std::string(kCounterSuffix));
    first_.Run({.kind = Kind::kSet, .name = key, .ttl = ttl});
    first_.Run({.kind = Kind::kAddDependency,
                .name = chain_[0],
                .depends_on = {{.key = key}}});
    return key;
  }

  Call Rewrite(const std::string& key) {
    static constexpr std::array kWrites = {Kind::kSet, Kind::kDelete,
                                           Kind::kIncrement};
    return {.kind = kWrites[first_.Below(kWrites.size())], .name = key};
  }

  // One of the ways to kill the chain's top.
  Call Change() {
    const Duration grace =
        first_.OneIn(2) ? std::chrono::seconds(1) : Duration::zero();
    const size_t roll = first_.Below(20);
    if (roll < 8) return Rewrite(chain_[0]);
    if (roll < 14)
      return {.kind = Kind::kInvalidateTag, .name = name_, .grace = grace};
    if (roll < 19) {
      return {.kind = Kind::kInvalidateNamespace,
              .name = chain_[0].substr(0, chain_[0].find(':')),
              .grace = grace};
    }
    // Seldom, since it leaves the readers without copies.
    return {.kind = Kind::kFlush};
  }

  Client& first_;
  Client& second_;
  std::string
      name_;  // The tag of the chain's top, and the new keys' namespace.
  std::string slot_;
  std::string far_slot_;
  std::string raced_;
  std::vector<std::string> chain_;  // From the top down to the raced key.
};

}  // namespace

std::string RacedKey(const std::string& prefix, size_t lane) {
  return absl::StrCat(prefix, "near", lane, ":{", prefix, lane, "}:k",
                      std::string(kCounterSuffix));
}

void RunNearRace(Client& first, Client& second, const std::string& prefix,
                 size_t lane, int round) {
  static constexpr std::array kRaces = {
      &NearRace::OneWriter,         &NearRace::TwoWriters,
      &NearRace::AnAncestorExpires, &NearRace::OneWriter,
      &NearRace::TwoWriters,        &NearRace::ATtlIsShortened,
      &NearRace::ATagIsAdded,       &NearRace::OneWriter,
      &NearRace::TwoWriters,        &NearRace::AnAddedInputExpires,
      &NearRace::TwoWriters,        &NearRace::AnAddedInputChanges};
  NearRace race(first, second, prefix, lane, round);
  (race.*kRaces[(static_cast<size_t>(round) + 4 * lane) % kRaces.size()])();
  // A copy that is left must be read before the next round recalls it.
  Pause(kReadersTurn);
}

}  // namespace depcache::history
