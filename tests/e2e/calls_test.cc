// Each RPC's fields reach the cache and come back.

#include <thread>

#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

using Calls = ServerTest;

TEST_F(Calls, GetReturnsWhatSetStored) {
  const std::string key("a b,\0ключ", 13);
  const std::string value("\0\xFF\r\n", 4);
  const int64_t version = Set(key, value, "flags: 4294967295");
  const v1::GetResponse hit = Get(key);
  EXPECT_TRUE(hit.found());
  EXPECT_EQ(hit.value(), value);
  EXPECT_EQ(hit.version(), version);
  EXPECT_EQ(hit.flags(), 4294967295);
}

TEST_F(Calls, BatchGetAnswersInOrderAndTellsAnEmptyValueFromAMiss) {
  Set("full", "text");
  Set("empty", "");
  Call(&Stub::BatchGet, "keys: ['full', 'full', 'full']");
  const auto response =
      Call(&Stub::BatchGet, "keys: ['absent', 'empty', 'full']");
  std::vector<std::pair<bool, std::string>> results;
  for (const auto& result : response.results())
    results.emplace_back(result.found(), result.value());
  EXPECT_THAT(results, ElementsAre(std::pair(false, ""), std::pair(true, ""),
                                   std::pair(true, "text")));
}

TEST_F(Calls, ARefusedSetSaysWhy) {
  const std::string wrong = std::to_string(Set("k", "old") + 1);
  const auto outcome = [&](const std::string& text) {
    return Call(&Stub::Set, text).outcome();
  };
  EXPECT_EQ(outcome("key: 'k' mode: SET_MODE_ADD"), v1::SET_OUTCOME_EXISTS);
  EXPECT_EQ(outcome("key: 'x' mode: SET_MODE_REPLACE"),
            v1::SET_OUTCOME_NOT_FOUND);
  EXPECT_EQ(outcome("key: 'k' if_version: " + wrong),
            v1::SET_OUTCOME_VERSION_MISMATCH);
  const auto refusal = Call(
      &Stub::Set, "key: 'x' depends_on { key: 'k' version: " + wrong + " }");
  EXPECT_EQ(refusal.outcome(), v1::SET_OUTCOME_DEPENDENCY_MISSING);
  EXPECT_EQ(refusal.detail(), "k");
  EXPECT_EQ(Get("k").value(), "old");
}

TEST_F(Calls, IncrementAddsOrSaysWhyNot) {
  Set("n", "40");
  Set("word", "forty");
  EXPECT_EQ(Call(&Stub::Increment, "key: 'n' delta: -42").value(), -2);
  EXPECT_FALSE(Call(&Stub::Increment, "key: 'absent' delta: 1").found());
  EXPECT_EQ(Try(&Stub::Increment, "key: 'word'").error_code(),
            grpc::FAILED_PRECONDITION);
  EXPECT_EQ(Try(&Stub::Increment, "key: 'n' delta: -9223372036854775807")
                .error_code(),
            grpc::OUT_OF_RANGE);
}

TEST_F(Calls, AddTagNeedsALiveKey) {
  EXPECT_THAT(Try(&Stub::AddTag, "key: 'k' tags: 't'"),
              FailsWith(grpc::NOT_FOUND, "\"k\""));
  Set("k");
  Call(&Stub::AddTag, "key: 'k' tags: 't'");
  Call(&Stub::InvalidateTag, "tags: 't'");
  EXPECT_FALSE(Get("k").found());
}

TEST_F(Calls, AnInvalidationReturnsTheVersionOfEachName) {
  const auto tags = Call(&Stub::InvalidateTag, "tags: ['a', 'b']");
  const auto spaces =
      Call(&Stub::InvalidateNamespace, "namespaces: ['m', 'n']");
  const auto now =
      Call(&Stub::GetVersions, "tags: ['a', 'b'] namespaces: ['m', 'n']");
  EXPECT_THAT(tags.versions(),
              ElementsAre(now.tag_versions().at(0), now.tag_versions().at(1)));
  EXPECT_THAT(spaces.versions(), ElementsAre(now.namespace_versions().at(0),
                                             now.namespace_versions().at(1)));
}

TEST_F(Calls, QueryDimensionPages) {
  for (const char* key : {"a.x", "a.y", "a.z"}) Set(key);
  auto request = Proto<v1::QueryDimensionRequest>("first: 'a' page_size: 2");
  const auto first = Call(&Stub::QueryDimension, request);
  request.set_page_token(first.next_page_token());
  const auto last = Call(&Stub::QueryDimension, request);
  EXPECT_THAT(first.matches(), ElementsAre("x", "y"));
  EXPECT_THAT(last.matches(), ElementsAre("z"));
  EXPECT_THAT(last.next_page_token(), IsEmpty());
}

TEST_F(Calls, GetStatsDescribesTheCacheAndTheProcess) {
  Set("a", "v", "tags: 't'");
  Set("b", "v", "depends_on { key: 'a' }");
  Set("c");
  Live({"a", "b", "absent"});
  Call(&Stub::Delete, "key: 'c'");
  Call(&Stub::InvalidateTag, "tags: 'other'");
  const v1::GetStatsResponse stats = Stats();
  EXPECT_EQ(stats.items(), 2);
  EXPECT_EQ(stats.sets(), 3);
  EXPECT_EQ(stats.hits(), 2);
  EXPECT_EQ(stats.misses(), 1);
  EXPECT_EQ(stats.edges(), 1);
  EXPECT_EQ(stats.tag_invalidations(), 1);
  EXPECT_EQ(stats.deaths().deleted(), 1);
  EXPECT_EQ(stats.memory_limit_bytes(), 256 << 20);
  EXPECT_GT(stats.memory().graph(), 0);
  EXPECT_GT(stats.disk_syncs(), 0);
  EXPECT_FALSE(stats.disk_failing());
  EXPECT_GT(stats.resident_bytes(), stats.memory_bytes());
  EXPECT_GT(stats.cpu_time().ByteSizeLong(), 0);
  EXPECT_GT(stats.uptime().ByteSizeLong(), 0);
  EXPECT_THAT(server_.output(),
              HasSubstr("depcached " + stats.server_version() + " "));
}

TEST_F(Calls, ConcurrentClientsLoseNoIncrement) {
  Set("n", "0");
  {
    std::vector<std::jthread> clients(8);
    for (std::jthread& client : clients) {
      client = std::jthread([&] {
        for (int i = 0; i < 100; ++i) {
          Call(&Stub::Batch,
               "operations { increment { key: 'n' delta: 1 } } operations { "
               "invalidate_tag { tags: 't' } }");
        }
      });
    }
  }
  EXPECT_EQ(Get("n").value(), "800");
}

}  // namespace
}  // namespace depcache::test
