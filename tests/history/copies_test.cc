// What the checker allows a near hit, on histories that are written out.

#include <algorithm>
#include <utility>

#include "gmock/gmock.h"
#include "tests/history/checker.h"

namespace depcache::history {
namespace {

using ::testing::Contains;
using ::testing::IsEmpty;
using ::testing::Key;

// Times are milliseconds. Item 1 is at "price", and item 2 at "page" below it.
class CopiesTest : public ::testing::Test {
 protected:
  CopiesTest() {
    Add(0, 1, {.kind = Kind::kSet, .name = "price", .tags = {"t"}, .item = 1});
    Add(2, 3,
        {.kind = Kind::kSet,
         .name = "page",
         .depends_on = {{.key = "price"}},
         .item = 2});
  }

  // An `end` of kNever makes the outcome unknown.
  void Add(Time start, Time end, Call call) {
    constexpr Time kMillisecond = 1'000'000;
    call.start = start * kMillisecond;
    if (end != kNever) {
      call.end = end * kMillisecond;
      call.version = call.item;
      if (call.unknown()) call.outcome = Outcome::kOk;
    }
    history_.push_back(std::move(call));
  }

  // Others see the new price from 12 on.
  void ChangeThePrice(Time end) {
    Add(10, end, {.kind = Kind::kSet, .name = "price", .item = 3});
    Add(11, 12, {.name = "price", .item = 3});
  }

  Verdict WithHit(Time start, ItemId item, bool near = true) {
    const History before = history_;
    Add(start, start + 1,
        {.name = item == 2 ? "page" : "price", .item = item, .near = near});
    std::ranges::sort(history_, {}, &Call::start);
    return CheckHistory(std::exchange(history_, before), {});
  }

  void ExpectCopiesToEndAt(Time end,
                           std::initializer_list<ItemId> items = {1, 2}) {
    for (const ItemId item : items) {
      const Verdict before = WithHit(end - 5, item);
      EXPECT_THAT(before.violations, IsEmpty()) << before.ToString();
      EXPECT_THAT(WithHit(end + 5, item).violations,
                  Contains(Key(Check::kStale)));
    }
  }

  History history_;
};

TEST_F(CopiesTest, OnlyACopyMayLagUntilTheAcknowledgement) {
  ChangeThePrice(50);
  ExpectCopiesToEndAt(50);
  for (const ItemId item : {1, 2}) {
    EXPECT_EQ(WithHit(20, item).lagging, 1);
    EXPECT_THAT(WithHit(20, item, /*near=*/false).violations,
                Contains(Key(Check::kStale)));
  }
}

TEST_F(CopiesTest, ASecondWriterThatFindsNothingEndsThem) {
  Add(10, kNever, {.kind = Kind::kDelete, .name = "price"});
  Add(20, 30,
      {.kind = Kind::kDelete, .name = "price", .outcome = Outcome::kNotFound});
  ExpectCopiesToEndAt(30);
}

TEST_F(CopiesTest, ATagThatOnlyTheOldItemHadEndsThem) {
  ChangeThePrice(kNever);
  Add(20, 30, {.kind = Kind::kInvalidateTag, .name = "t"});
  ExpectCopiesToEndAt(30);
}

TEST_F(CopiesTest, ASoftInvalidationGivesThemNoGrace) {
  Add(20, 30,
      {.kind = Kind::kInvalidateTag,
       .name = "t",
       .grace = std::chrono::hours(1)});
  ExpectCopiesToEndAt(30);
}

TEST_F(CopiesTest, AFlushEndsThem) {
  Add(20, 30, {.kind = Kind::kFlush});
  ExpectCopiesToEndAt(30);
}

TEST_F(CopiesTest, AShorterTtlEndsThem) {
  Add(10, 20,
      {.kind = Kind::kTouch,
       .name = "price",
       .ttl = std::chrono::milliseconds(10)});
  ExpectCopiesToEndAt(30);
}

TEST_F(CopiesTest, AnAddedEdgeCountsOnceItIsAcknowledged) {
  Add(5, 6,
      {.kind = Kind::kSet,
       .name = "rate",
       .ttl = std::chrono::milliseconds(10),
       .item = 4});
  Add(7, 50,
      {.kind = Kind::kAddDependency,
       .name = "page",
       .depends_on = {{.key = "rate"}}});
  ExpectCopiesToEndAt(50, {2});
}

TEST_F(CopiesTest, ACopyOfWhatNobodyStoredIsTorn) {
  EXPECT_THAT(WithHit(20, 9).violations, Contains(Key(Check::kTorn)));
}

}  // namespace
}  // namespace depcache::history
