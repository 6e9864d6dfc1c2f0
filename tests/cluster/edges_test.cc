// Remote edges within one cache, which holds every slot and asks itself.

#include <set>

#include "service/cluster/edges/checker.h"
#include "service/cluster/membership/slots.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::service::cluster {
namespace {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)
using storage::FailsWith;
using storage::SetOutcome;

class EdgesTest : public storage::CacheFixture {
 protected:
  EdgesTest() {
    options_.partitions = kSlotCount;
    options_.partition_of = SlotOf;
  }

  Task<Standings> Ask(Questions questions) {
    ++rounds_;
    Standings standings;
    for (const storage::Question& question : questions) {
      if (silent_.contains(question.item.key)) {
        standings.emplace_back(absl::UnavailableError("no answer"));
      } else {
        standings.emplace_back(cache().remote().Answer(question));
      }
    }
    co_return standings;
  }

  Checker NewChecker() {
    return {cache().remote(),
            [this](Questions questions) { return Ask(std::move(questions)); }};
  }

  Checker::Verdict Check(const Needs& needs) {
    rounds_ = 0;
    Checker checker = NewChecker();
    BlockOn(checker.Check({&needs, 1}));
    Checker::Verdict verdict = checker.Judge(needs);
    EXPECT_FALSE(verdict.needs_check);
    return verdict;
  }

  // Runs `write` as an owner would.
  absl::Status Write(
      const std::string& key, const std::vector<std::string>& on,
      absl::FunctionRef<absl::Status(storage::Dependencies)> write) {
    Needs needs{.keys = {key}, .dependent = key};
    std::vector<storage::Dependency> depends_on;
    for (const std::string& each : on) {
      needs.depends_on.push_back({each});
      depends_on.push_back({each});
    }
    const Checker::Verdict verdict = Check(needs);
    absl::Status status = verdict.status;
    if (!status.ok()) return status;
    cache().remote().WithInputs(
        verdict.inputs.value_or(storage::RemoteInputs()),
        [&] { status = write(depends_on); });
    return status;
  }

  absl::Status TryStore(const std::string& key,
                        const std::vector<std::string>& on = {},
                        storage::SetMode mode = storage::SetMode::kAlways) {
    return Write(key, on, [&](storage::Dependencies depends_on) {
      const auto set = cache().Set(
          {.key = key, .value = key, .depends_on = depends_on, .mode = mode});
      if (!set.ok() || set->outcome == SetOutcome::kStored) return set.status();
      return absl::NotFoundError(set->detail);
    });
  }
  void Store(const std::string& key, const std::vector<std::string>& on = {}) {
    ASSERT_THAT(TryStore(key, on), storage::IsOk());
  }
  void Refill(const std::string& key) {
    ASSERT_THAT(TryStore(key, {}, storage::SetMode::kAdd), storage::IsOk());
  }
  absl::Status Depend(const std::string& key, const std::string& on) {
    return Write(key, {on}, [&](storage::Dependencies depends_on) {
      return cache().AddDependency(key, depends_on);
    });
  }

  bool Hits(const std::string& key) {
    EXPECT_THAT(Check({.keys = {key}}).status, storage::IsOk());
    return Live(key);
  }
  bool IsMarked(const std::string& key) {
    return cache().remote().HasRemoteAncestor(SlotOf(key), key);
  }

  int rounds_ = 0;
  std::set<std::string> silent_;
};

TEST_F(EdgesTest, ACheckTakesOneRoundForEachHopHoweverWideTheGraph) {
  Store("root");
  std::vector<std::string> parts;
  for (int i = 0; i < 10; ++i)
    Store(parts.emplace_back(Key("part", i)), {"root"});
  Store("page", parts);
  EXPECT_TRUE(Hits("page"));
  EXPECT_EQ(rounds_, 2);
  Delete("root");
  EXPECT_FALSE(Hits("page"));
}

TEST_F(EdgesTest, OnlyItemsBelowARemoteEdgeAreMarked) {
  Store("far");
  Store("{s}a");
  Store("{s}b", {"{s}a"});
  Store("{s}c", {"{s}b"});
  EXPECT_FALSE(cache().remote().any());
  ASSERT_THAT(Depend("{s}b", "far"), storage::IsOk());
  Store("{s}d", {"{s}c"});
  EXPECT_FALSE(IsMarked("{s}a") || IsMarked("far"));
  EXPECT_TRUE(IsMarked("{s}b") && IsMarked("{s}c") && IsMarked("{s}d"));
  Store("far");
  EXPECT_FALSE(Hits("{s}d"));
  EXPECT_FALSE(Live("{s}b"));
  EXPECT_TRUE(Live("{s}a"));
  EXPECT_FALSE(cache().remote().any());
}

TEST_F(EdgesTest, ACheckServesEarlierCallsButNotLaterOnes) {
  Store("price");
  Store("page", {"price"});
  const Needs read{.keys = {"page"}};
  Checker earlier = NewChecker();
  EXPECT_TRUE(earlier.Judge(read).needs_check);
  Check(read);
  EXPECT_TRUE(earlier.Judge(read).may_run());
  EXPECT_TRUE(NewChecker().Judge(read).needs_check);
}

TEST_F(EdgesTest, AnItemStoredAfterAnOlderCheckIsCheckedAgain) {
  Store("price");
  const Checker::Verdict old =
      Check({.dependent = "page", .depends_on = {{"price"}}});
  Delete("price");
  const Needs read{.keys = {"page"}};
  Checker reader = NewChecker();
  BlockOn(reader.Check({&read, 1}));
  cache().remote().WithInputs(*old.inputs, [&] { Put("page", {"price"}); });
  EXPECT_TRUE(reader.Judge(read).needs_check);
}

TEST_F(EdgesTest, ExpiryPassesOnAndTouchPutsItOff) {
  Set({.key = "price", .ttl = 10s});
  Store("page", {"price"});
  EXPECT_TRUE(Hits("page"));
  ASSERT_TRUE(cache().Touch("price", 20s).value());
  clock_.Advance(15s);
  EXPECT_TRUE(Hits("page"));
  clock_.Advance(5s);
  EXPECT_FALSE(Hits("page"));
}

TEST_F(EdgesTest, StalenessPassesOnWithItsAgeAndItsGrace) {
  PutTagged("price", {"t"});
  Store("row", {"price"});
  Store("page", {"row"});
  InvalidateTag("t", 10s);
  clock_.Advance(5s);
  EXPECT_FALSE(Hits("page"));
  EXPECT_FALSE(Get("page", {.max_staleness = 4s}).found);
  EXPECT_TRUE(Get("page", {.max_staleness = 6s}).stale);
  EXPECT_TRUE(absl::IsNotFound(TryStore("other", {"row"})));
  clock_.Advance(5s);
  EXPECT_FALSE(Get("page", {.max_staleness = 1h}).found);
}

TEST_F(EdgesTest, EvictionAndRefillsCutNoPath) {
  PutTagged("price", {"t"});
  Store("row", {"price"});
  Store("page", {"row"});
  cache().Evict("price");
  cache().Evict("row");
  EXPECT_TRUE(Hits("page"));
  EXPECT_TRUE(absl::IsNotFound(TryStore("other", {"row"})));
  Refill("price");
  Refill("row");
  EXPECT_TRUE(Hits("page"));
  InvalidateTag("t");
  EXPECT_FALSE(Hits("page"));
}

TEST_F(EdgesTest, ARefillOfAGhostWhoseAncestorDiedIsANewItem) {
  Store("price");
  Store("row", {"price"});
  Store("page", {"row"});
  cache().Evict("row");
  Delete("price");
  Refill("row");
  EXPECT_TRUE(Hits("row"));
  EXPECT_FALSE(Hits("page"));
}

TEST_F(EdgesTest, ChecksKeepAGhostWhileThoseThatNobodyAsksAboutGo) {
  options_.memory_bytes = size_t{256} << 10;
  Store("price");
  Store("{s}page", {"price"});
  cache().Evict("price");
  for (int i = 0; i < 3000; ++i) {
    Set({.key = Key("k", i), .value = std::string(200, 'x')});
    cache().remote().Answer({{Key("k", i)}, /*new_edge=*/true});
    ASSERT_TRUE(Hits("{s}page")) << i;
  }
  EXPECT_LT(stats().evicted_records, 1000);
}

TEST_F(EdgesTest, ASlotThatIsLostAndRegainedRevivesNothing) {
  Store("price");
  Store("page", {"price"});
  cache().Evict("price");
  cache().external().DropPartitions({SlotOf("price")});
  Refill("price");
  EXPECT_FALSE(Hits("page"));
}

TEST_F(EdgesTest, ASilentOwnerFailsTheCallUnlessAnotherAncestorIsDead) {
  Store("a");
  Store("b");
  Store("row", {"a", "b"});
  Store("page", {"row"});
  silent_ = {"a"};
  EXPECT_TRUE(absl::IsUnavailable(Check({.keys = {"page"}}).status));
  EXPECT_TRUE(absl::IsUnavailable(TryStore("other", {"row"})));
  Delete("b");
  EXPECT_FALSE(Hits("page"));
}

TEST_F(EdgesTest, ACycleThroughOtherSlotsIsRefused) {
  Store("{s}a");
  Store("{s}b", {"{s}a"});
  Store("far", {"{s}b"});
  Store("{s}c", {"far"});
  for (const char* input : {"far", "{s}c"}) {
    EXPECT_THAT(Depend("{s}a", input),
                FailsWith(absl::StatusCode::kFailedPrecondition,
                          R"("{s}a" -> (other slots) -> "{s}b" -> "{s}a")"));
    EXPECT_TRUE(absl::IsFailedPrecondition(TryStore("{s}b", {input})));
  }
  EXPECT_TRUE(Hits("{s}c"));
}

TEST_F(EdgesTest, AnAllowedCycleLivesAndDiesWhole) {
  options_.cycles = storage::CyclePolicy::kAllow;
  PutTagged("a", {"t"});
  Store("b", {"a"});
  ASSERT_THAT(Depend("a", "b"), storage::IsOk());
  EXPECT_TRUE(Hits("a") && Hits("b"));
  InvalidateTag("t");
  EXPECT_FALSE(Hits("b"));
}

TEST_F(EdgesTest, AChainPastTheLimitIsRefusedOrDies) {
  std::string last = "k0";
  Store(last);
  for (int i = 1; std::cmp_less_equal(i, kMaxHops); ++i) {
    Store(Key("k", i), {last});
    last = Key("k", i);
  }
  EXPECT_TRUE(Hits(last));
  EXPECT_THAT(TryStore("beyond", {last}),
              FailsWith(absl::StatusCode::kResourceExhausted, "256 in a row"));
  Store("before");
  ASSERT_THAT(Depend("k0", "before"), storage::IsOk());
  EXPECT_FALSE(Hits(last));
}

TEST_F(EdgesTest, AnItemDiesIfTheAnswersAboutItWouldBeTooLarge) {
  Store("{s}hub");
  std::vector<std::string> spokes(400);
  for (size_t i = 0; i < spokes.size(); ++i)
    Store(spokes[i] = Key("{s}", i), {"{s}hub"});
  Store("page", spokes);
  // Each of these is in the answer about every spoke.
  for (int i = 0; i < 400; ++i) {
    const std::string input = Key(std::string(1000, 'i'), i);
    Store(input);
    ASSERT_THAT(Depend("{s}hub", input), storage::IsOk());
    if (i == 20) {
      EXPECT_TRUE(Hits("page"));
    }
  }
  EXPECT_FALSE(Hits("page"));
  EXPECT_TRUE(Hits("{s}0"));
}

TEST_F(EdgesTest, AFillMustNameTheVersionOfARemoteDependency) {
  Store("price");
  const std::string token = Get("page").fill_token;
  const std::vector<storage::Dependency> inputs = {{"price"}};
  EXPECT_THAT(
      cache().Set({.key = "page", .depends_on = inputs, .fill_token = token}),
      FailsWith(absl::StatusCode::kFailedPrecondition, "name the version"));
}

TEST_F(EdgesTest, AScanLeavesOutWhatItCannotCheck) {
  Store("price");
  Store("page", {"price"});
  std::vector<std::string> keys;
  cache().Scan(0, 100, [&](const storage::ItemView& item) {
    keys.emplace_back(item.key);
  });
  EXPECT_THAT(keys, storage::ElementsAre("price"));
}

TEST_F(EdgesTest, NothingIsLeftOnceTheItemsAreGone) {
  Store("price");
  Store("page", {"price"});
  Flush();
  cache().Reclaim();
  EXPECT_EQ(stats().memory(storage::MemoryKind::kGraph), 0);
}

}  // namespace
}  // namespace depcache::service::cluster
