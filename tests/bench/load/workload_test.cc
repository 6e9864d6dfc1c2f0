#include "tests/bench/load/workload.h"

#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace depcache::bench::load {
namespace {

using ::testing::HasSubstr;

constexpr Key kItem = 7;
constexpr uint32_t kItems = 1000;

// Checks one answer to a read sent after `acknowledged` invalidations.
std::string Verdict(Workload& workload, const Answer& answer,
                    uint32_t acknowledged = 0) {
  Request request;
  request.reads = {kItem};
  request.sequence = acknowledged;
  return workload.Check(request, {answer}).ToString();
}

void InvalidateATagOfTheItem(Workload& workload) {
  Request request;
  request.invalidate = Tags(kItems).Of(kItem).back();
  request.sequence = 1;
  ASSERT_TRUE(workload.Check(request, {}).ok());
}

TEST(LoadWorkload, AcceptsOnlyTheItemsOwnValue) {
  Workload workload({.items = kItems});
  std::string value = MakeValue(kItem, 0);
  EXPECT_EQ(Verdict(workload, {true, value, {}}), "OK");
  EXPECT_THAT(Verdict(workload, {}), HasSubstr("a miss for item:000000000007"));
  EXPECT_THAT(Verdict(workload, {true, MakeValue(kItem + 1, 0), {}}),
              HasSubstr("a wrong value"));
  value.back() = '!';
  EXPECT_THAT(Verdict(workload, {true, value, {}}), HasSubstr("a wrong value"));
}

TEST(LoadWorkload, RefusesAValueFromBeforeAnAcknowledgedInvalidation) {
  Workload workload({.work = Work::kMix, .items = kItems});
  InvalidateATagOfTheItem(workload);
  const std::string old = MakeValue(kItem, 0);
  EXPECT_EQ(Verdict(workload, {true, old, {}}, 0), "OK");
  EXPECT_THAT(Verdict(workload, {true, old, {}}, 1), HasSubstr("stale"));
  EXPECT_EQ(Verdict(workload, {true, MakeValue(kItem, 1), {}}, 1), "OK");
}

TEST(LoadWorkload, CountsTheStaleHitsThatItAllows) {
  Workload workload({.work = Work::kMix, .items = kItems, .allow_stale = true});
  InvalidateATagOfTheItem(workload);
  EXPECT_EQ(Verdict(workload, {true, MakeValue(kItem, 0), {}}, 1), "OK");
  EXPECT_EQ(workload.counts().stale_hits, 1);
}

TEST(LoadWorkload, KillsAUniformItemAsOftenAsTheMissRatioNeeds) {
  // Absent half of the time: it dies as often as it is read.
  EXPECT_NEAR(Popularity(kItems, false).DeathRateFor(0.5), 1.0 / kItems, 1e-9);
}

TEST(LoadCodec, WaitsForTheLastByteOfAReply) {
  Request request;
  request.reads = {1, 2};
  const auto check = [&](const Codec& codec, std::string_view reply) {
    std::vector<Answer> answers;
    for (size_t size = 0; size < reply.size(); ++size) {
      const auto used = codec.Decode(request, reply.substr(0, size), answers);
      EXPECT_EQ(used.value_or(1), 0) << reply.substr(0, size);
    }
    answers.clear();
    EXPECT_EQ(codec.Decode(request, reply, answers).value_or(0), reply.size());
    ASSERT_EQ(answers.size(), 2);
    EXPECT_FALSE(answers[0].found);
    EXPECT_EQ(answers[1].value, "a\r\n");
  };
  check(*NewMemcachedCodec(),
        "VALUE item:000000000002 0 3\r\na\r\n\r\nEND\r\n");
  check(*NewRedisCodec(std::nullopt), "*2\r\n$-1\r\n$3\r\na\r\n\r\n");
}

TEST(LoadCodec, ReportsAWriteThatFailed) {
  Request request;
  request.writes.resize(1);
  std::vector<Answer> answers;
  const auto fails = [&](const Codec& codec, std::string_view reply) {
    return !codec.Decode(request, reply, answers).ok();
  };
  EXPECT_TRUE(fails(*NewMemcachedCodec(), "SERVER_ERROR out of memory\r\n"));
  EXPECT_TRUE(fails(*NewRedisCodec(std::nullopt), "-OOM\r\n"));
  // One result, which is an OperationError with the code 1.
  EXPECT_TRUE(
      fails(*NewPipelineCodec(std::nullopt), "\x0a\x04\x7a\x02\x08\x01"));
}

}  // namespace
}  // namespace depcache::bench::load
