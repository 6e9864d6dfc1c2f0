#include "tests/bench/load/shop_traffic.h"

#include <map>
#include <string>
#include <vector>

#include "common/status_macros.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"

namespace depcache::bench::load {
namespace {

// Runs the shop on a store that knows nothing of dependencies.
absl::Status RunOnAPlainStore(ShopTraffic& shop) {
  std::map<Key, std::string> store;
  shop.set_users(8);
  for (int turn = 0; turn < 2000; ++turn) {
    Request request;
    if (!shop.NextLoad(request)) shop.Next(request);
    std::vector<Answer> answers;
    for (const Write& write : request.writes) {
      store[write.key] = write.value;
      if (write.depends()) answers.push_back({.found = true});
    }
    for (const Key key : request.reads) {
      const auto item = store.find(key);
      answers.push_back(item == store.end() ? Answer()
                                            : Answer{true, item->second});
    }
    DEPCACHE_RETURN_IF_ERROR(shop.Check(request, answers));
  }
  return absl::OkStatus();
}

TEST(ShopTraffic, CatchesAServerThatIgnoresDependencies) {
  ShopTraffic shop(1000, /*zipf=*/false, /*version_keys=*/false);
  EXPECT_THAT(RunOnAPlainStore(shop).ToString(),
              testing::HasSubstr("a stale value"));
}

TEST(ShopTraffic, VersionKeysNeedNothingOfTheServer) {
  ShopTraffic shop(10'000, /*zipf=*/false, /*version_keys=*/true);
  EXPECT_EQ(RunOnAPlainStore(shop).ToString(), "OK");
  const Counts& counts = shop.counts();
  EXPECT_EQ(counts.reads / kViewsPerRewrite, counts.invalidations);
  EXPECT_GT(counts.hits, counts.reads / 2);
  EXPECT_LT(counts.hits, counts.reads * 9 / 10);
}

TEST(ShopValue, ParsesOnlyIntactAndAsItsOwnItem) {
  std::string bytes(ShopValue(7, {1, 2, 3}).bytes());
  EXPECT_TRUE(ShopValue::Parse(bytes, 7));
  EXPECT_FALSE(ShopValue::Parse(bytes, 8));
  for (char& byte : bytes) {
    ++byte;
    EXPECT_FALSE(ShopValue::Parse(bytes, 7));
    --byte;
  }
}

}  // namespace
}  // namespace depcache::bench::load
