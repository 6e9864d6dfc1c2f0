#include <map>

#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class DimensionsTest : public CacheFixture {
 protected:
  std::vector<std::string> List(Axis axis, std::string_view part) {
    return cache().QueryDimension({.axis = axis, .part = part}).value().matches;
  }
};

TEST_F(DimensionsTest, AKeySplitsAtItsFirstPeriod) {
  for (const char* key : {"s.usa.bolts", "s.é", "s.Z", "s!.usa.bolts"})
    Put(key);
  EXPECT_THAT(List(Axis::kFirst, "s"), ElementsAre("Z", "usa.bolts", "é"));
  EXPECT_THAT(List(Axis::kSecond, "usa.bolts"), ElementsAre("s", "s!"));
  EXPECT_THAT(List(Axis::kFirst, "s.usa"), IsEmpty());
}

TEST_F(DimensionsTest, OtherKeysPayNothing) {
  for (const char* key : {"plain", ".x", "a.", ".", "a.\xff"}) Put(key);
  EXPECT_EQ(stats().memory(MemoryKind::kDimensions), 0);
}

TEST_F(DimensionsTest, AKeyThatStaysLiveAppearsOnceWhileOthersChange) {
  for (int i = 0; i < 1000; ++i) Put(Key("r.", i));
  std::map<std::string, int> seen;
  DimensionPage page;
  int round = 0;
  do {
    page = cache()
               .QueryDimension({.part = "r",
                                .page_size = 7,
                                .page_token = page.next_page_token})
               .value();
    for (const std::string& match : page.matches) ++seen[match];
    Delete(Key("r.", round * 2 + 1));
    Put(Key("r.", round * 2));
    ++round;
  } while (!page.next_page_token.empty());
  for (int i = 0; i < 1000; i += 2) EXPECT_EQ(seen[std::to_string(i)], 1) << i;
}

TEST_F(DimensionsTest, ATokenFitsOnlyItsOwnQuery) {
  for (const char* key : {"a.1", "a.2", "b.1"}) Put(key);
  const std::string token =
      cache().QueryDimension({.part = "a", .page_size = 1})->next_page_token;
  EXPECT_THAT(cache().QueryDimension({.part = "b", .page_token = token}),
              FailsWith(absl::StatusCode::kInvalidArgument, "page_token"));
}

}  // namespace
}  // namespace depcache::storage
