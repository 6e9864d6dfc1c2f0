// Faults that other caches have shipped.

#include "absl/strings/str_cat.h"
#include "tests/e2e/in_process_test.h"

namespace depcache::test {
namespace {

using namespace std::chrono_literals;

class FrozenClock : public InProcessTest {
 protected:
  FrozenClock() { options_.memory_bytes = size_t{1} << 30; }
};

TEST_F(FrozenClock, OrderDecidesWhatAnInvalidationKills) {
  Set("a", "v", "tags: 't'");
  Call(&Stub::InvalidateTag, "tags: 't'");
  Set("b", "v", "tags: 't'");
  EXPECT_THAT(Live({"a", "b"}), ElementsAre("b"));
}

TEST_F(FrozenClock, SteppingTheWallClockBackChangesNothing) {
  Set("dead", "v", "tags: 't'");
  const int64_t version =
      Call(&Stub::InvalidateTag, "tags: 't'").versions().at(0);
  Set("live", "v", "tags: 't' ttl { seconds: 10 }");
  clock_.StepWall(-24h);
  EXPECT_THAT(Live({"dead", "live"}), ElementsAre("live"));
  EXPECT_EQ(TagVersion("t"), version);
  EXPECT_GT(Call(&Stub::InvalidateTag, "tags: 'u'").versions().at(0), version);
  clock_.Advance(11s);
  EXPECT_FALSE(Get("live").found());
}

TEST_F(FrozenClock, DroppingATagsRecordNeitherRevivesNorKills) {
  Set("dead", "v", "tags: 'gone'");
  Call(&Stub::InvalidateTag, "tags: ['gone', 'kept']");
  Set("live", "v", "tags: 'kept'");
  const int64_t version = TagVersion("gone");
  cache_->Reclaim();
  ASSERT_EQ(Stats().tags(), 1);

  Set("new", "v", "tags: 'gone'");
  EXPECT_THAT(Live({"dead", "live", "new"}), ElementsAre("live", "new"));
  EXPECT_EQ(TagVersion("gone"), version);
}

TEST_F(FrozenClock, MemoryReturnsAfterAMillionTaggedItemsExpireUnread) {
  const int64_t baseline = Stats().memory_bytes();
  auto batch = Proto<v1::BatchRequest>(
      Repeat(10'000, "operations { set { tags: '' ttl { seconds: 60 } } }"));
  for (int n = 0; n < 1'000'000;) {
    for (v1::Operation& operation : *batch.mutable_operations()) {
      operation.mutable_set()->set_key(absl::StrCat("key-", n));
      operation.mutable_set()->set_tags(0, absl::StrCat("tag-", n++));
    }
    Call(&Stub::Batch, batch);
  }
  ASSERT_EQ(Stats().items(), 1'000'000);
  ASSERT_EQ(Stats().tags(), 1'000'000);

  clock_.Advance(61s);
  ASSERT_TRUE(Eventually([&] { return Stats().items() == 0; }));
  // Their removal is remembered for a minute, for the sake of slow fills.
  clock_.Advance(61s);
  EXPECT_TRUE(Eventually([&] { return Stats().memory_bytes() <= baseline; }))
      << "baseline " << baseline << ", now " << Stats().DebugString();
  EXPECT_EQ(Stats().deaths().expired(), 1'000'000);
}

TEST_F(FrozenClock, ATtlKeepsItsNanosecondsAndTouchReplacesIt) {
  Set("short", "v", "ttl { seconds: 1 nanos: 500000000 }");
  Set("touched", "v", "ttl { seconds: 1 }");
  EXPECT_TRUE(Call(&Stub::Touch, "key: 'touched' ttl { seconds: 5 }").found());
  clock_.Advance(1400ms);
  EXPECT_THAT(Live({"short", "touched"}), ElementsAre("short", "touched"));
  clock_.Advance(200ms);
  EXPECT_THAT(Live({"short", "touched"}), ElementsAre("touched"));
  clock_.Advance(4s);
  EXPECT_FALSE(Get("touched").found());
}

TEST_F(FrozenClock, ATtlOfTenThousandYearsDoesNotWrapAround) {
  Set("k", "v", "ttl { seconds: 315576000000 }");
  clock_.Advance(24h * 365);
  EXPECT_TRUE(Get("k").found());
}

}  // namespace
}  // namespace depcache::test
