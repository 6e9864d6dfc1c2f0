#include "storage/observe/observer.h"

#include <algorithm>
#include <atomic>
#include <map>

#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

using ::testing::DoubleNear;
using ::testing::Pair;
using ::testing::UnorderedElementsAre;

class ObserverTest : public CacheFixture {
 protected:
  Observer& observer() { return cache().observer(); }

  // Runs `between` after each page.
  std::vector<std::string> ListAll(
      KeyQuery query, const std::function<void()>& between = [] {}) {
    std::vector<std::string> keys;
    std::string token;
    do {
      query.page_token = token;
      const KeyPage page = observer().ListKeys(query).value();
      for (const ListedKey& each : page.keys) keys.push_back(each.key);
      token = page.next_page_token;
      between();
    } while (!token.empty());
    return keys;
  }

  std::unique_ptr<Feed::Watcher> Watch(std::string_view prefix = "") {
    return observer().feed.Watch(prefix, [this] { ++wakes_; }).value();
  }
  // Has "(missed)" where some were lost, and "(flush)" for a Flush.
  std::vector<std::string> Drain(Feed::Watcher& watcher) {
    std::vector<std::string> names;
    do {
      wakes_ = 0;
      const auto first = std::ssize(names);
      const bool missed = watcher.Read([&](const Announcement& call,
                                           const std::string& name) {
        names.push_back(call.scope == Scope::kEverything ? "(flush)" : name);
      });
      if (missed) names.insert(names.begin() + first, "(missed)");
    } while (wakes_ > 0);
    return names;
  }

  Top TopAfter(Duration time, int64_t length = 0) {
    clock_.Advance(time);
    return observer().GetTop(length).value();
  }

  std::atomic<int> wakes_ = 0;
};

TEST_F(ObserverTest, ListsOnlyLiveKeysThatPassTheFilters) {
  PutTagged("a:1", {"x"});
  PutTagged("a:2", {"y", "x"});
  PutTagged("b:1", {"x"});
  Put("a:plain", {"a:1"});
  PutTagged("a:killed", {"x", "hard"});
  PutTagged("a:stale", {"x", "soft"});
  Put("a:orphan", {"a:killed"});
  Set({.key = "a:expired", .value = "v", .ttl = 1s});
  Put("a:ghost");
  Put("child", {"a:ghost"});
  cache().Evict("a:ghost");
  InvalidateTag("hard");
  InvalidateTag("soft", 1h);
  clock_.Advance(1s);
  EXPECT_THAT(ListAll({}),
              UnorderedElementsAre("a:1", "a:2", "b:1", "a:plain", "child"));
  EXPECT_THAT(ListAll({.prefix = "a:"}),
              UnorderedElementsAre("a:1", "a:2", "a:plain"));
  EXPECT_THAT(ListAll({.prefix = "a:", .tag = "x"}),
              UnorderedElementsAre("a:1", "a:2"));
  EXPECT_EQ(stats().hits + stats().misses, 0);
}

TEST_F(ObserverTest, ListsAKeyOnceWhileTheTablesGrow) {
  for (int i = 0; i < 2000; ++i) Put(Key("old", i));
  int added = 0;
  std::vector<std::string> keys =
      ListAll({.prefix = "old", .page_size = 100}, [&] {
        for (int i = 0; i < 500; ++i) Put(Key("new", added++));
      });
  std::ranges::sort(keys);
  EXPECT_EQ(std::ranges::adjacent_find(keys), keys.end());
  EXPECT_EQ(keys.size(), 2000);
}

TEST_F(ObserverTest, APageIsBoundedWorkWhenNothingMatches) {
  for (int i = 0; i < 25'000; ++i) Put(Key("k", i));
  int pages = 0;
  EXPECT_THAT(ListAll({.tag = "none"}, [&] { ++pages; }), IsEmpty());
  EXPECT_EQ(pages, 3);
}

TEST_F(ObserverTest, APageTokenIsOnlyForItsQueryAndItsRun) {
  for (int i = 0; i < 10; ++i) Put(Key("k", i));
  const std::string token =
      observer().ListKeys({.page_size = 1})->next_page_token;
  for (const KeyQuery& query : {KeyQuery{.prefix = "k", .page_token = token},
                                KeyQuery{.tag = "k", .page_token = token},
                                KeyQuery{.page_token = "nonsense"}}) {
    EXPECT_THAT(observer().ListKeys(query),
                FailsWith(absl::StatusCode::kInvalidArgument, "page_token"));
  }
  EXPECT_THAT(cache().Close(), IsOk());
  cache_.reset();
  EXPECT_THAT(observer().ListKeys({.page_token = token}),
              FailsWith(absl::StatusCode::kFailedPrecondition, "restart"));
}

TEST_F(ObserverTest, AWatcherGetsWhatConcernsItsPrefix) {
  InvalidateTag("member:1:before");
  const auto watcher = Watch("member:1:");
  for (const char* name :
       {"member", "mem", "member:1", "member:1:a", "member:2"})
    InvalidateNamespace(name);
  InvalidateTag("member");
  InvalidateTag("member:1:t");
  Flush();
  EXPECT_THAT(Drain(*watcher), ElementsAre("member", "member:1", "member:1:a",
                                           "member:1:t", "(flush)"));
}

TEST_F(ObserverTest, OnlyASlowWatcherMissesAnything) {
  options_.memory_bytes = 1 << 20;
  const auto slow = Watch();
  const auto quick = Watch();
  // Each call alone is more than the feed keeps.
  const std::string name(1000, 'n');
  const std::vector<std::string_view> names(1100, name);
  for (int i = 0; i < 3; ++i) {
    EXPECT_THAT(TryInvalidate(Scope::kTag, names), IsOk());
    EXPECT_EQ(Drain(*quick).size(), names.size());
  }
  InvalidateTag("last");
  EXPECT_THAT(Drain(*slow), ElementsAre("(missed)", "last"));
  EXPECT_THAT(Drain(*quick), ElementsAre("last"));
}

TEST_F(ObserverTest, AWatcherIsWokenOnceAndOnlyForWhatItWants) {
  options_.memory_bytes = 1 << 20;
  const auto watcher = Watch("wanted");
  // Together more than the feed keeps.
  const std::string name(1000, 'n');
  for (int i = 0; i < 1100; ++i) observer().feed.Announce({.names = {name}});
  EXPECT_EQ(wakes_, 0);
  for (const char* tag : {"wanted:1", "other", "wanted:2"}) InvalidateTag(tag);
  EXPECT_EQ(wakes_, 1);
  EXPECT_THAT(Drain(*watcher), ElementsAre("wanted:1", "wanted:2"));
  InvalidateTag("wanted:3");
  EXPECT_EQ(wakes_, 1);
}

TEST_F(ObserverTest, WatchersAreLimited) {
  std::vector<std::unique_ptr<Feed::Watcher>> watchers(Feed::kMaxWatchers);
  for (auto& each : watchers) each = Watch();
  EXPECT_THAT(observer().feed.Watch("", [] {}),
              FailsWith(absl::StatusCode::kResourceExhausted, "256 watchers"));
  watchers.clear();
  EXPECT_FALSE(observer().feed.watched());
}

std::map<std::string, double> ByName(const std::vector<Rate>& rates) {
  std::map<std::string, double> map;
  for (const Rate& each : rates) map[each.name] = each.per_second;
  return map;
}

TEST_F(ObserverTest, ASlowStreamIsCountedExactlyAndOnlyWhileAsked) {
  Live("before");
  EXPECT_THAT(TopAfter(0s).hottest, IsEmpty());
  Put("a");
  for (int i = 0; i < 5; ++i) Live("a");
  Live("missing");
  InvalidateTag("t");
  InvalidateNamespace("n");
  const Top top = TopAfter(2s);
  EXPECT_EQ(top.window, 2s);
  EXPECT_THAT(ByName(top.hottest),
              ElementsAre(Pair("a", 3), Pair("missing", 0.5)));
  EXPECT_THAT(ByName(top.invalidated), ElementsAre(Pair("t", 0.5)));

  clock_.Advance(RateSampler::kRunTime);
  Live("after");
  EXPECT_THAT(TopAfter(1s).hottest, IsEmpty());
}

TEST_F(ObserverTest, HotKeysStandOutOfAFastStreamAndThenFade) {
  TopAfter(0s);
  // A batch of a length that a fixed stride would fall into step with.
  for (int i = 0; i < 10'000; ++i) {
    std::vector<std::string> keys = {"hot", "hot", "hot", "warm"};
    while (keys.size() < 32)
      keys.push_back(Key("k", 32L * i + std::ssize(keys)));
    observer().key_uses.Count(
        std::vector<std::string_view>(keys.begin(), keys.end()));
    clock_.Advance(200us);
  }
  EXPECT_THAT(ByName(TopAfter(0s, 2).hottest),
              ElementsAre(Pair("hot", DoubleNear(15'000, 3000)),
                          Pair("warm", DoubleNear(5000, 1500))));
  TopAfter(5s);
  TopAfter(5s);
  for (int i = 0; i < 10; ++i) Live("later");
  EXPECT_THAT(ByName(TopAfter(5s).hottest), ElementsAre(Pair("later", 2)));
}

TEST_F(ObserverTest, FindsTheLargestAPieceAtATime) {
  for (int i = 0; i < 60'000; ++i) Put(Key("k", i));
  for (int i = 1; i <= 3; ++i)
    Set({.key = Key("big", i), .value = std::string(1000L * i, 'v')});
  const double examined = TopAfter(0s).examined;
  EXPECT_LT(examined, 1);
  EXPECT_EQ(TopAfter(0s).examined, examined);
  const auto largest = [&] {
    std::vector<std::pair<std::string, size_t>> sizes;
    for (const ListedKey& each : TopAfter(1s, 2).largest)
      sizes.emplace_back(each.key, each.size);
    return sizes;
  };
  EXPECT_THAT(largest(), ElementsAre(Pair("big3", 3000), Pair("big2", 2000)));
  EXPECT_EQ(TopAfter(0s).examined, 1);
  Delete("big3");
  EXPECT_THAT(largest(), ElementsAre(Pair("big2", 2000), Pair("big1", 1000)));
}

}  // namespace
}  // namespace depcache::storage
