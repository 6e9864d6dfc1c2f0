#include "storage/memory/graph/links.h"

#include <random>

#include "storage/memory/graph/node.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

TEST(Links, AgreesWithAVectorAsItGrowsAndShrinks) {
  std::array<Node, 5> nodes;
  std::mt19937 random(1);
  Links links;
  std::vector<std::pair<Node*, uint32_t>> expected;
  for (const size_t length : {1, 0, 2, 1, 4, 0, 300, 2, 50, 0}) {
    while (expected.size() != length) {
      if (expected.size() < length) {
        expected.emplace_back(&nodes[random() % nodes.size()], random());
        links.Push({expected.back().first, expected.back().second});
        const size_t index = random() % expected.size();
        links.SetTwin(index, expected[index].second = random());
      } else {
        expected.pop_back();
        links.Pop();
      }
      decltype(expected) found;
      for (const Link link : links) found.emplace_back(link.node, link.twin);
      ASSERT_EQ(found, expected);
      ASSERT_EQ(links.heap_footprint() == 0, expected.size() <= 1);
      ASSERT_LE(links.heap_footprint(), 64 * expected.size());
    }
  }
}

using StaleNodesTest = CacheFixture;

TEST_F(StaleNodesTest, AFullCacheStaysWithinItsBudget) {
  options_.memory_bytes = 1 << 20;
  for (int i = 0; stats().died(Cause::kEvicted) == 0; ++i) {
    if (i == 0) PutTagged("root", {"t"});
    ASSERT_TRUE(Live("root"));
    Put(Key("leaf", i), {"root"});
  }
  InvalidateTag("t", 1h);
  cache().Reclaim();
  EXPECT_LE(stats().memory_bytes, stats().memory_limit_bytes);
  EXPECT_GT(stats().items, 1000);
}

}  // namespace
}  // namespace depcache::storage
