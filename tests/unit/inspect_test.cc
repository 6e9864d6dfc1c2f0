#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class InspectTest : public CacheFixture {
 protected:
  using Why = std::pair<Cause, std::string>;

  Why WhyGone(std::string_view key) {
    const Reason reason = cache().Inspect({key}).value().reason.value();
    return {reason.cause, reason.culprit};
  }
  static std::vector<std::string> Sketch(const Relatives& relatives) {
    std::vector<std::string> edges;
    for (const Relative& each : relatives.listed) {
      edges.push_back(each.via + ">" + each.key + (each.cut ? "..." : ""));
    }
    return edges;
  }
};

TEST_F(InspectTest, TheReasonIsTheSameBeforeAndAfterReclaiming) {
  options_.inline_cascade_steps = 0;
  Set({.key = "timed", .ttl = 1s});
  PutTagged("tagged", {"other", "t"});
  for (const char* key : {"n:1:k", "deleted", "evicted"}) Put(key);
  Put("child", {"tagged"});
  Put("grandchild", {"child"});
  clock_.Advance(3s);
  InvalidateTag("t");
  InvalidateNamespace("n:1");
  Delete("deleted");
  cache().Evict("evicted");
  for (int pass = 0; pass < 2; ++pass) {
    EXPECT_EQ(WhyGone("timed"), Why(Cause::kExpired, ""));
    EXPECT_EQ(cache().Inspect({"timed"})->reason->age, 2s);
    EXPECT_EQ(WhyGone("tagged"), Why(Cause::kTag, "t"));
    EXPECT_EQ(WhyGone("n:1:k"), Why(Cause::kNamespace, "n:1"));
    EXPECT_EQ(WhyGone("deleted"), Why(Cause::kDeleted, ""));
    EXPECT_EQ(WhyGone("evicted"), Why(Cause::kEvicted, ""));
    EXPECT_EQ(WhyGone("child"), Why(Cause::kDependency, "tagged"));
    EXPECT_EQ(WhyGone("grandchild"), Why(Cause::kDependency, "child"));
    cache().Reclaim();
  }
  EXPECT_EQ(cache().Inspect({"never stored"})->reason, std::nullopt);
}

TEST_F(InspectTest, AListingIsMarkedWhereItIsCut) {
  Put("a");
  Put("b", {"a"});
  Put("c", {"a", "b"});
  Put("d", {"c"});
  EXPECT_THAT(Sketch(cache().Inspect({"a"})->dependents),
              ElementsAre("a>b...", "a>c..."));
  const Relatives whole = cache().Inspect({"a", 5})->dependents;
  EXPECT_THAT(Sketch(whole), ElementsAre("a>b", "a>c", "b>c", "c>d"));
  EXPECT_FALSE(whole.cut);
  const Relatives short_list = cache().Inspect({"d", 5, 2})->dependencies;
  EXPECT_THAT(Sketch(short_list), ElementsAre("d>c...", "c>a"));
  EXPECT_TRUE(short_list.cut);
}

TEST_F(InspectTest, InspectingIsNoUse) {
  options_.memory_bytes = 1 << 20;
  Put("k");
  for (int i = 0; i < 10'000; ++i) {
    Set({.key = Key("filler", i), .value = std::string(400, 'v')});
    ASSERT_THAT(cache().Inspect({"k"}), IsOk());
  }
  EXPECT_EQ(stats().hits + stats().misses, 0);
  EXPECT_EQ(WhyGone("k").first, Cause::kEvicted);
}

TEST_F(InspectTest, EachDeathKeepsItsOwnCulpritWhileOldOnesAreForgotten) {
  constexpr int kDeaths = 20'000;
  const auto input = [](int i) { return Key(std::string(i % 300, 'x'), i); };
  for (int i = 0; i < kDeaths; ++i) {
    Put(input(i));
    Put(Key("k", i), {input(i)});
    Delete(input(i));
  }
  const auto culprit = [&](int i) {
    const auto reason = cache().Inspect({Key("k", i)}).value().reason;
    return reason ? reason->culprit : "forgotten";
  };
  EXPECT_EQ(culprit(0), "forgotten");
  for (int i = kDeaths - 2000; i < kDeaths; ++i)
    ASSERT_EQ(culprit(i), input(i));
}

}  // namespace
}  // namespace depcache::storage
