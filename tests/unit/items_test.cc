#include <limits>

#include "storage/limits.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

using absl::StatusCode;
using ItemsTest = CacheFixture;

TEST_F(ItemsTest, AnEmptyValueIsAHit) {
  Set({.key = "k"});
  EXPECT_TRUE(Live("k"));
  EXPECT_EQ(Get("k").value, "");
}

TEST_F(ItemsTest, KeysAreOpaque) {
  const std::string odd("a, b\0\xff.ж", 9);
  Put(odd);
  EXPECT_EQ(Get(odd).value, odd);
  EXPECT_FALSE(Live("a, b"));
}

TEST_F(ItemsTest, ALargeValueComesBackWhole) {
  std::string value(1 << 20, 'x');
  value.back() = 'y';
  Set({.key = std::string(kMaxNameBytes, 'k'), .value = value});
  EXPECT_EQ(Get(std::string(kMaxNameBytes, 'k')).value, value);
}

TEST_F(ItemsTest, AnItemDiesExactlyAtItsDeadline) {
  Set({.key = "k", .ttl = 5s});
  clock_.Advance(5s - 1ns);
  EXPECT_TRUE(Live("k"));
  clock_.Advance(1ns);
  EXPECT_FALSE(Live("k"));
  EXPECT_FALSE(cache().Touch("k", 1h).value());
}

TEST_F(ItemsTest, TheLongestTtlDoesNotWrapAround) {
  Set({.key = "k", .ttl = Duration::max()});
  clock_.Advance(24h);
  EXPECT_TRUE(Live("k"));
}

TEST_F(ItemsTest, ConditionalSetsAreRefusedWithoutAChange) {
  EXPECT_EQ(Set({.key = "k", .mode = SetMode::kReplace}).outcome,
            SetOutcome::kNotFound);
  EXPECT_EQ(Set({.key = "k", .if_version = 7}).outcome, SetOutcome::kNotFound);
  const Version version = Put("k");
  EXPECT_EQ(Set({.key = "k", .mode = SetMode::kAdd}).outcome,
            SetOutcome::kExists);
  EXPECT_EQ(Set({.key = "k", .if_version = version + 1}).outcome,
            SetOutcome::kVersionMismatch);
  EXPECT_EQ(Get("k").version, version);
  EXPECT_GT(Set({.key = "k", .if_version = version}).version, version);
}

TEST_F(ItemsTest, IncrementKeepsTheTtlAndTags) {
  const Version version =
      Set({.key = "n", .value = "-3", .ttl = 10s, .tags = {"t"}}).version;
  Set({.key = "m", .value = "1", .ttl = 10s});
  EXPECT_EQ(cache().Increment("n", 45).value(), 42);
  EXPECT_EQ(cache().Increment("m", 1).value(), 2);
  EXPECT_EQ(Get("n").value, "42");
  EXPECT_GT(Get("n").version, version);
  InvalidateTag("t");
  EXPECT_FALSE(Live("n"));
  clock_.Advance(10s);
  EXPECT_EQ(cache().Increment("m", 1).value(), std::nullopt);
}

TEST_F(ItemsTest, IncrementRefusesWhatIsNoInt64) {
  for (const char* value :
       {"", " 1", "1 ", "+1", "1.0", "9223372036854775808"}) {
    Set({.key = "n", .value = value});
    EXPECT_THAT(cache().Increment("n", 1),
                FailsWith(StatusCode::kFailedPrecondition, "\"n\""));
  }
  Set({.key = "n", .value = "1"});
  EXPECT_THAT(cache().Increment("n", std::numeric_limits<int64_t>::max()),
              FailsWith(StatusCode::kOutOfRange, "overflows"));
  EXPECT_EQ(Get("n").value, "1");
}

TEST_F(ItemsTest, AValueThatCannotFitLeavesTheOldOne) {
  options_.memory_bytes = 1 << 20;
  Put("k");
  EXPECT_THAT(cache().Set({.key = "k", .value = std::string(1 << 20, 'x')}),
              FailsWith(StatusCode::kResourceExhausted, "--memory"));
  EXPECT_EQ(Get("k").value, "k");
}

TEST_F(ItemsTest, AddTagCountsTheTagsAlreadyThere) {
  Put("k");
  for (size_t i = 0; i < kMaxTagsPerItem; ++i) {
    ASSERT_THAT(cache().AddTag("k", {std::to_string(i), "0"}), IsOk());
  }
  EXPECT_THAT(cache().AddTag("k", {"one more"}),
              FailsWith(StatusCode::kResourceExhausted, "257 tags"));
  InvalidateTag("255");
  EXPECT_FALSE(Live("k"));
}

TEST_F(ItemsTest, AnErrorQuotesTheKeyOnOneLine) {
  EXPECT_THAT(cache().AddTag("a\n\"b\xff", {"t"}),
              FailsWith(StatusCode::kNotFound, R"("a\n\"b\xff")"));
}

}  // namespace
}  // namespace depcache::storage
