// Eviction when much of memory holds the records of evicted dependencies.

#include <algorithm>

#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class GhostsTest : public CacheFixture {
 protected:
  void PutTotal(const std::string& key, int inputs) {
    std::vector<std::string> names;
    names.reserve(inputs);
    for (int i = 0; i < inputs; ++i) {
      Set({.key = names.emplace_back(Key(key + ":", i)), .value = value_});
    }
    Put(key, names);
  }

  // Fills the cache, then grows 20 chains until it has turned over many times.
  // Returns the fewest items that it held, as a share of those at the start.
  double ShareLeftBesideChains(bool read_the_ends) {
    constexpr int kChains = 20;
    options_.memory_bytes = 1 << 20;
    for (int i = 0; i < 3000; ++i) Set({.key = Key("k", i), .value = value_});
    const int64_t before = stats().items;
    int64_t fewest = before;
    for (int i = 0; i < 20'000; ++i) {
      const std::string previous = Key("link", i - kChains);
      // A chain that was dropped starts anew.
      std::vector<Dependency> on;
      if (Live(previous)) on.push_back({previous});
      Set({.key = Key("link", i), .value = value_, .depends_on = on});
      if (read_the_ends) Get(Key("link", i - i % 50));
      if (i % 100 == 0) fewest = std::min(fewest, stats().items);
    }
    return static_cast<double>(fewest) / static_cast<double>(before);
  }

  std::string value_ = std::string(1000, 'v');
};

TEST_F(GhostsTest, TotalsInUseOutliveAStreamOfLargeValues) {
  options_.memory_bytes = 64 << 20;
  value_.resize(100);
  for (int i = 0; i < 10; ++i) PutTotal(Key("total", i), 10'000);
  const std::string large(1'000'000, 'v');
  for (int round = 0; round < 300; ++round) {
    for (int i = 0; i < 10; ++i) ASSERT_TRUE(Live(Key("total", i))) << round;
    Set({.key = Key("large", round), .value = large});
  }
  EXPECT_EQ(stats().evicted_records, 100'000);
  Delete("total3:77");
  EXPECT_FALSE(Live("total3"));
}

TEST_F(GhostsTest, AFewAreKeptEvenForItemsThatNobodyHasRead) {
  options_.memory_bytes = 1 << 20;
  PutTotal("total", 500);
  for (int i = 0; i < 500; ++i) cache().Evict(Key("total:", i));
  for (int i = 0; i < 5000; ++i) {
    Set({.key = Key("k", i), .value = value_});
    if (i % 100 == 0) Put(Key("page", i), {Key("k", i)});
  }
  EXPECT_GT(stats().died(Cause::kEvicted), 4000);
  EXPECT_EQ(stats().died(Cause::kDependency), 0);
}

TEST_F(GhostsTest, GrowingChainsLeaveMostOfMemoryToValues) {
  EXPECT_GT(ShareLeftBesideChains(/*read_the_ends=*/false), 0.6);
}

TEST_F(GhostsTest, SoDoGrowingChainsThatAreRead) {
  EXPECT_GT(ShareLeftBesideChains(/*read_the_ends=*/true), 0.6);
}

TEST_F(GhostsTest, TotalsInUseStillLeaveSomeMemoryToValues) {
  options_.memory_bytes = 1 << 20;
  for (int total = 0; total < 60; ++total) {
    PutTotal(Key("total", total), 100);
    for (int i = 0; i <= total; ++i) Get(Key("total", i));
  }
  EXPECT_GT(stats().evicted_records, 2500);
  EXPECT_GT(stats().items, 150);
}

}  // namespace
}  // namespace depcache::storage
