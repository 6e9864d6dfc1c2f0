// Each test puts a bug between the clients and a sound server.

#include <map>
#include <mutex>
#include <set>
#include <utility>

#include "tests/history/history_fixture.h"

namespace depcache::history {
namespace {

// Stands in for the server on one call. Each route gets a copy of its own.
using Bug = std::function<void(Transport& real, Call& call)>;

class BuggyTransport final : public Transport {
 public:
  BuggyTransport(std::unique_ptr<Transport> real, Bug bug)
      : real_(std::move(real)), bug_(std::move(bug)) {}

  bool Supports(const Call& call) const override {
    return real_->Supports(call);
  }
  void Run(std::span<Call> calls) override {
    for (Call& call : calls) bug_(*real_, call);
  }

 private:
  std::unique_ptr<Transport> real_;
  Bug bug_;
};

void Forward(Transport& real, Call& call) { real.Run({&call, 1}); }

// Acknowledges the calls of one kind and never sends them.
Bug Drop(Kind kind) {
  return [kind](Transport& real, Call& call) {
    if (call.kind != kind) return Forward(real, call);
    call.outcome = Outcome::kOk;
  };
}

// Sends each Set without one of its fields.
template <typename Field>
Bug SetWithout(Field Call::* field) {
  return [field](Transport& real, Call& call) {
    if (call.kind != Kind::kSet) return Forward(real, call);
    Field kept = std::exchange(call.*field, {});
    Forward(real, call);
    call.*field = std::move(kept);
  };
}

// Sends `wrong` in place of each TTL, grace or tolerance that a call has.
Bug Replace(Duration Call::* field, Duration wrong) {
  return [field, wrong](Transport& real, Call& call) {
    if (call.*field == Duration::zero()) return Forward(real, call);
    const Duration kept = std::exchange(call.*field, wrong);
    Forward(real, call);
    call.*field = kept;
  };
}

void InventMiss(Transport& real, Call& call) {
  Forward(real, call);
  if (!call.is_hit() || call.version % 8 != 0) return;
  call.outcome = Outcome::kNotFound;
  call.version = 0;
  call.stale = false;
}

class PlantedBugTest : public HistoryTest {
 protected:
  Verdict RunWith(const Bug& bug) {
    workload_.client.wrap = [bug](std::unique_ptr<Transport> real) {
      return std::make_unique<BuggyTransport>(std::move(real), bug);
    };
    history_ = RecordSteps(600);
    return CheckHistory(history_, excuses_);
  }

  // Whether a bug shows depends on how the clients interleave, so it gets
  // several histories.
  void ExpectCaught(Check check, const Bug& bug, bool evicting = false) {
    ASSERT_NO_FATAL_FAILURE(Start(evicting));
    for (; workload_.seed <= 100; ++workload_.seed) {
      if (RunWith(bug).violations.contains(check)) return;
    }
    FAIL() << "the check never fired";
  }

  void ExpectCaughtEvenIfLossy(Check check, const Bug& bug) {
    excuses_.lossy = true;
    ExpectCaught(check, bug);
  }

  History history_;
};

TEST_F(PlantedBugTest, TheWrapperAloneIsNoBug) {
  ASSERT_NO_FATAL_FAILURE(Start());
  const Verdict verdict = RunWith(Forward);
  EXPECT_TRUE(verdict.violations.empty()) << verdict.ToString();
}

TEST_F(PlantedBugTest, ADroppedTagInvalidationIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale, Drop(Kind::kInvalidateTag));
}

TEST_F(PlantedBugTest, ADroppedNamespaceInvalidationIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale, Drop(Kind::kInvalidateNamespace));
}

TEST_F(PlantedBugTest, ADelayedInvalidationIsStale) {
  ExpectCaughtEvenIfLossy(
      Check::kStale,
      [late = std::vector<Call>()](Transport& real, Call& call) mutable {
        if (!late.empty()) real.Run(late);
        late.clear();
        if (call.kind != Kind::kInvalidateTag) return Forward(real, call);
        late.push_back(call);
        call.outcome = Outcome::kOk;
      });
}

TEST_F(PlantedBugTest, ASkippedCascadeIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale, SetWithout(&Call::depends_on));
}

TEST_F(PlantedBugTest, ACascadeThatStopsAfter128StepsIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale, [](Transport& real, Call& call) {
    if (!call.name.ends_with(":k129")) return Forward(real, call);
    SetWithout (&Call::depends_on)(real, call);
  });
}

TEST_F(PlantedBugTest, AnIgnoredFillTokenIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale, SetWithout(&Call::fill_token));
}

TEST_F(PlantedBugTest, AReplayedReadIsStale) {
  ExpectCaughtEvenIfLossy(
      Check::kStale, [old = std::map<std::string, Call>()](Transport& real,
                                                           Call& call) mutable {
        Forward(real, call);
        if (call.is_hit())
          call = old.try_emplace(call.name, call).first->second;
      });
}

TEST_F(PlantedBugTest, HalvesOfTwoValuesAreTorn) {
  ExpectCaughtEvenIfLossy(Check::kTorn, [](Transport& real, Call& call) {
    Forward(real, call);
    if (!call.is_hit() || call.value.size() < 100) return;
    const size_t half = call.value.size() / 2;
    call.value.replace(half, half, MakeValue(ItemOfValue(call.value) + 1, half),
                       0, half);
  });
}

TEST_F(PlantedBugTest, ALostWriteIsNotLinearizable) {
  ExpectCaughtEvenIfLossy(Check::kLinearizable,
                          [count = 0](Transport& real, Call& call) mutable {
                            if (call.kind != Kind::kSet || ++count % 4 != 0)
                              return Forward(real, call);
                            call.outcome = Outcome::kOk;
                          });
}

TEST_F(PlantedBugTest, AnIgnoredComparisonIsNotLinearizable) {
  ExpectCaughtEvenIfLossy(
      Check::kLinearizable, [](Transport& real, Call& call) {
        const Mode mode = std::exchange(call.mode, Mode::kAlways);
        SetWithout (&Call::expected)(real, call);
        call.mode = mode;
      });
}

TEST_F(PlantedBugTest, AnIgnoredTtlIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale, SetWithout(&Call::ttl));
}

TEST_F(PlantedBugTest, AnEarlyExpiryIsCold) {
  ExpectCaught(Check::kCold, Replace(&Call::ttl, Duration(1)));
}

TEST_F(PlantedBugTest, AGraceThatGoesOnIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale,
                          Replace(&Call::grace, std::chrono::hours(1)));
}

TEST_F(PlantedBugTest, AnIgnoredGraceIsCold) {
  ExpectCaught(Check::kCold, Replace(&Call::grace, {}));
}

TEST_F(PlantedBugTest, MoreStalenessThanTheReaderAcceptsIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale,
                          Replace(&Call::max_staleness, std::chrono::hours(1)));
}

TEST_F(PlantedBugTest, AStaleHitThatIsNotMarkedIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale, [](Transport& real, Call& call) {
    Forward(real, call);
    call.stale = false;
  });
}

TEST_F(PlantedBugTest, AFreshHitThatIsMarkedStaleIsCold) {
  ExpectCaught(Check::kCold, [](Transport& real, Call& call) {
    Forward(real, call);
    call.stale = call.is_hit() && call.max_staleness != Duration::zero();
  });
}

TEST_F(PlantedBugTest, ALostIncrementIsNotLinearizable) {
  ExpectCaughtEvenIfLossy(Check::kLinearizable,
                          [](Transport& real, Call& call) {
                            if (call.kind != Kind::kIncrement)
                              return Forward(real, call);
                            const int64_t delta = std::exchange(call.delta, 0);
                            Forward(real, call);
                            call.delta = delta;
                            if (call.ok()) call.item += delta;
                          });
}

TEST_F(PlantedBugTest, AnIncrementThatDropsTagsInputsAndTtlIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale, [](Transport& real, Call& call) {
    Forward(real, call);
    if (call.kind != Kind::kIncrement || !call.ok()) return;
    Call get{.kind = Kind::kGet, .name = call.name};
    Forward(real, get);
    Call bare{.kind = Kind::kSet,
              .name = call.name,
              .mode = Mode::kCompare,
              .expected = {.key = call.name, .version = get.version},
              .value = get.value};
    if (get.ok()) Forward(real, bare);
  });
}

TEST_F(PlantedBugTest, ARefillThatRevivesADeadItemIsStale) {
  ExpectCaughtEvenIfLossy(Check::kStale, [](Transport& real, Call& call) {
    Forward(real, call);
    if (call.is_refill() && call.ok()) call.version = call.refills.version;
  });
}

TEST_F(PlantedBugTest, ARefillThatKillsDependentsIsCold) {
  const auto bug = [](Transport& real, Call& call) {
    Forward(real, call);
    if (!call.restored()) return;
    Call change{.kind = Kind::kSet, .name = call.name, .value = call.value};
    Forward(real, change);
    call.version = change.version;
  };
  ExpectCaught(Check::kCold, bug, /*evicting=*/true);
}

TEST_F(PlantedBugTest, ARefillThatDropsAnAddedTagIsStale) {
  // In a race, one key has the tag. Once that is restored, the tag does
  // nothing.
  std::mutex mutex;
  std::map<std::string, std::string> added;
  std::set<std::string> dropped;
  const auto bug = [&](Transport& real, Call& call) {
    std::unique_lock lock(mutex);
    if (call.kind == Kind::kInvalidateTag && dropped.contains(call.name)) {
      call.outcome = Outcome::kOk;
      return;
    }
    lock.unlock();
    Forward(real, call);
    lock.lock();
    if (call.name.find("race:") == std::string::npos) return;
    if (call.kind == Kind::kAddTag) added[call.name] = call.tags[0];
    if (call.restored()) dropped.insert(added[call.name]);
  };
  ExpectCaught(Check::kStale, bug, /*evicting=*/true);
}

TEST_F(PlantedBugTest, AnInventedMissIsColdUnlessLossy) {
  ExpectCaught(Check::kCold, InventMiss);
  const Verdict lossy = CheckHistory(history_, {.lossy = true});
  EXPECT_TRUE(lossy.violations.empty()) << lossy.ToString();
}

TEST_F(PlantedBugTest, AnInventedMissIsColdUnderEvictionToo) {
  ExpectCaught(Check::kCold, InventMiss, /*evicting=*/true);
}

TEST_F(PlantedBugTest, AnEvictionThatKillsDependentsIsCold) {
  // The key is missing already, so the Delete harms only its dependents.
  const auto bug = [](Transport& real, Call& call) {
    Forward(real, call);
    if (call.kind != Kind::kWasEvicted || !call.ok()) return;
    Call kill{.kind = Kind::kDelete, .name = call.name};
    Forward(real, kill);
  };
  ExpectCaught(Check::kCold, bug, /*evicting=*/true);
}

TEST_F(PlantedBugTest, AnAcceptedCycleIsFound) {
  ExpectCaughtEvenIfLossy(Check::kAcyclic, [](Transport& real, Call& call) {
    Forward(real, call);
    if (call.kind == Kind::kAddDependency && call.outcome == Outcome::kCycle)
      call.outcome = Outcome::kOk;
  });
}

TEST_F(PlantedBugTest, AVersionThatLagsIsRolledBack) {
  ExpectCaughtEvenIfLossy(
      Check::kVersions, [first = std::map<std::string, int64_t>()](
                            Transport& real, Call& call) mutable {
        Forward(real, call);
        if (call.kind == Kind::kTagVersion)
          call.version =
              first.try_emplace(call.name, call.version).first->second;
      });
}

}  // namespace
}  // namespace depcache::history
