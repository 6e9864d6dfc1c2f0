// Random changes of a small graph, of which two holders keep copies.

#include <map>
#include <random>
#include <set>

#include "tests/unit/holds_fixture.h"

namespace depcache::storage {
namespace {

class RandomHoldsTest : public HoldsFixture,
                        public ::testing::WithParamInterface<int> {
 protected:
  struct Inputs {
    Version version = 0;
    std::set<std::string> tags;
    std::set<std::string> keys;
  };
  struct Copy {
    HolderId holder;
    std::string key;
    Lookup answer;
    Instant ends;
    // Its own and its ancestors'.
    Inputs inputs{};
    // The recall that the holder has heard, but not answered.
    uint64_t recall = 0;
  };

  int Roll(int sides) { return static_cast<int>(random_() % sides); }
  std::string AnyKey() { return Key(Key("n", Roll(3)) + ":k", Roll(4)); }
  std::string AnyTag() { return Key("t", Roll(6)); }
  Duration AnyTtl() { return Roll(3) == 0 ? Roll(40) * 1ms : 0ms; }

  void Gather(const std::string& key, Inputs& all) {
    if (!all.keys.insert(key).second) return;
    all.tags.insert(stored_[key].tags.begin(), stored_[key].tags.end());
    for (const std::string& above : stored_[key].keys) Gather(above, all);
  }

  void Read(HolderId holder) {
    const std::string key = AnyKey();
    const Lookup answer = Hold(holder, key);
    ASSERT_EQ(answer.hold != 0, answer.found && !answer.stale);
    if (answer.hold == 0) return;
    copies_.push_back({holder, key, answer,
                       answer.hold_time == Duration::zero()
                           ? kNever
                           : clock_.Now() + answer.hold_time});
    Gather(key, copies_.back().inputs);
  }

  void Store(const std::string& key) {
    const std::string tag = AnyTag();
    const std::string above = AnyKey();
    std::vector<Dependency> on;
    if (above != key && Roll(3) > 0) on.push_back({above});
    const absl::StatusOr<SetResult> result =
        cache().Set({.key = key,
                     .value = "1",
                     .ttl = AnyTtl(),
                     .tags = {tag},
                     .depends_on = on,
                     .mode = Roll(4) > 0 ? SetMode::kAdd : SetMode::kAlways});
    if (!result.ok() || result->outcome != SetOutcome::kStored) return;
    // A refill keeps the version, and adds to the rest.
    if (stored_[key].version != result->version)
      stored_[key] = {result->version, {}, {}};
    stored_[key].tags.insert(tag);
    if (!on.empty()) stored_[key].keys.insert(above);
  }

  void ChangeKey(const std::string& key) {
    const int dice = Roll(20);
    if (dice == 0) {
      Delete(key);
    } else if (dice == 1) {
      cache().Touch(key, AnyTtl()).value();
    } else if (dice == 2) {
      cache().Increment(key, 0).value();
      stored_[key].version = std::max(stored_[key].version, Get(key).version);
    } else if (dice == 3) {
      const std::string tag = AnyTag();
      if (cache().AddTag(key, {tag}).ok()) stored_[key].tags.insert(tag);
    } else if (dice == 4) {
      const std::string above = AnyKey();
      if (cache().AddDependency(key, {{above}}).ok())
        stored_[key].keys.insert(above);
    } else if (dice < 7) {
      cache().Evict(key);
    } else {
      Store(key);
    }
    ExpectWait(!RecallsOf(key).empty(),
               [&](const Inputs& inputs) { return inputs.keys.contains(key); });
  }

  void Invalidate() {
    const Duration grace = Roll(2) * 5ms;
    if (Roll(20) == 0) {
      ExpectWait(InvalidationWaits(Scope::kEverything, {}),
                 [](const Inputs&) { return true; });
    } else if (Roll(2) == 0) {
      const std::string tag = AnyTag();
      ExpectWait(
          InvalidationWaits(Scope::kTag, tag, grace),
          [&](const Inputs& inputs) { return inputs.tags.contains(tag); });
    } else {
      const std::string name = Roll(3) == 0 ? Key("n", Roll(3)) : AnyKey();
      ExpectWait(InvalidationWaits(Scope::kNamespace, name, grace),
                 [&](const Inputs& inputs) {
                   const auto first = inputs.keys.lower_bound(name);
                   return first != inputs.keys.end() &&
                          first->starts_with(name);
                 });
    }
  }

  // A change waits if, and only if, it names an input of a recalled copy.
  void ExpectWait(bool waits, absl::FunctionRef<bool(const Inputs&)> named) {
    for (const HolderId holder : holders_) {
      const ToHolder message = Hear(holder);
      for (Copy& copy : copies_) {
        if (copy.holder == holder && copy.recall == 0 &&
            std::ranges::count(message.keys, copy.key) > 0) {
          copy.recall = last_heard_[holder] = message.recall;
        }
      }
    }
    waits_ += waits ? 1 : 0;
    EXPECT_EQ(waits, std::ranges::any_of(copies_, [&](const Copy& copy) {
                return copy.recall != 0 && named(copy.inputs);
              }));
  }

  void AnswerAndRelease(HolderId holder) {
    std::vector<uint64_t> release;
    std::erase_if(copies_, [&](const Copy& copy) {
      if (copy.holder != holder) return false;
      if (copy.recall != 0) return true;
      if (copy.ends > clock_.Now() && Roll(10) > 0) return false;
      release.push_back(copy.answer.hold);
      return true;
    });
    Say(holder, {.recalled = last_heard_[holder], .release = release});
  }

  void ExpectUsableCopiesAreLive() {
    for (const Copy& copy : copies_) {
      if (copy.recall != 0 || clock_.Now() >= copy.ends) continue;
      ++checked_;
      EXPECT_EQ(Get(copy.key).version, copy.answer.version) << copy.key;
    }
    EXPECT_EQ(near().holds, std::ssize(copies_));
  }

  std::mt19937 random_{static_cast<uint32_t>(GetParam())};
  std::vector<HolderId> holders_;
  std::map<HolderId, uint64_t> last_heard_;
  std::map<std::string, Inputs> stored_;
  std::vector<Copy> copies_;
  int waits_ = 0;
  int checked_ = 0;
};

TEST_P(RandomHoldsTest, WhateverEndsAnItemsLifeRecallsItAndWaits) {
  options_.cycles =
      GetParam() % 2 == 0 ? CyclePolicy::kAllow : CyclePolicy::kReject;
  options_.inline_cascade_steps = GetParam() < 2 ? 1 : 128;
  holders_ = {Join(), Join()};
  for (int step = 0; step < 10'000 && !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    const int dice = Roll(100);
    if (dice < 35) {
      Read(holders_[Roll(2)]);
    } else if (dice < 80) {
      ChangeKey(AnyKey());
    } else if (dice < 83) {
      Invalidate();
    } else if (dice < 93) {
      AnswerAndRelease(holders_[Roll(2)]);
    } else {
      Pass(1ms);
    }
    ExpectUsableCopiesAreLive();
  }
  EXPECT_GT(waits_, 500);
  EXPECT_GT(checked_, 10'000);
  Pass(kTimeout);
  EXPECT_EQ(stats().memory(MemoryKind::kHolds), 0);
}

INSTANTIATE_TEST_SUITE_P(Seeds, RandomHoldsTest, ::testing::Range(0, 4));

}  // namespace
}  // namespace depcache::storage
