#include <map>

#include "tests/versions/store_fixture.h"

namespace depcache::storage {
namespace {

class FollowerTest : public StoreFixture {
 protected:
  void SetUp() override {
    options_.follower = true;
    Open();
  }

  absl::Status Follow(Followed change) {
    const Pending<Version> pending;
    store_->Follow(std::move(change), pending.callback());
    return pending.Wait().status();
  }
};

TEST_F(FollowerTest, ThePagesHoldEachNameOnceAndEachEndsWithTheFlush) {
  const std::vector<std::string> tags = ManyNames("t", 2000, 1000);
  ASSERT_TRUE(Follow({.scope = Scope::kEverything, .version = 10}).ok());
  ASSERT_TRUE(Follow({.names = tags, .version = 20}).ok());
  ASSERT_TRUE(Follow({Scope::kNamespace, {tags[0]}, 1h, 30}).ok());

  std::map<std::pair<Scope, Version>, size_t> counts;
  size_t pages = 0;
  for (std::string from; pages == 0 || !from.empty(); ++pages) {
    from =
        store_
            ->ListNames(
                from,
                [&](Scope scope, std::string_view name, Version version) {
                  EXPECT_EQ(name.starts_with('t'), scope != Scope::kEverything);
                  ++counts[{scope, version}];
                })
            .value();
  }
  EXPECT_GT(pages, 1U);
  EXPECT_EQ(counts, (decltype(counts){{{Scope::kTag, 20}, tags.size()},
                                      {{Scope::kNamespace, 30}, 1},
                                      {{Scope::kEverything, 10}, pages}}));
}

TEST_F(FollowerTest, AnOldFlushTakesNoNameBackWhileTheDiskFails) {
  files_->Fail(Fault::kIoError);
  EXPECT_FALSE(Follow({.names = {"a"}, .version = 20}).ok());
  EXPECT_FALSE(Follow({.scope = Scope::kEverything, .version = 10}).ok());
  EXPECT_EQ(Tag("a"), 20);
  files_->Heal();
  ASSERT_TRUE(Recovers());
  EXPECT_EQ(Tag("a"), 20);
  EXPECT_EQ(Tag("b"), 10);
}

TEST_F(FollowerTest, TheDiskKeepsUpWithACounterThatHasMovedToARange) {
  const Version after = kMaxVersion / 2;
  counter_.MoveToRange(after, after + 4 * Version{1LL << 30});
  ASSERT_TRUE(Eventually([&] { return counter_.reserved() > after; }));
}

}  // namespace
}  // namespace depcache::storage
