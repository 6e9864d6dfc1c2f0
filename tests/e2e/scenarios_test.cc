// What depcache is for, from a client's side.

#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

class Scenario : public ServerTest {
 protected:
  void SetUp() override { Start({"--memory", "2MiB"}); }
};

class SalesRollUp : public Scenario {
 protected:
  static constexpr const char* kMarker = "ns:americas";
  static constexpr const char* kBolts = "americas:sales.usa.bolts";
  static constexpr const char* kNuts = "americas:sales.usa.nuts";
  static constexpr const char* kNails = "americas:sales.colombia.nails";
  static constexpr const char* kUsa = "americas:sales.usa";
  static constexpr const char* kColombia = "americas:sales.colombia";
  static constexpr const char* kTotal = "americas:sales";

  void SetUp() override {
    Scenario::SetUp();
    Set(kMarker);
    for (const std::string& key : figures_) Set(key);
    Depend(kUsa, {kBolts, kNuts, kMarker});
    Depend(kColombia, {kNails, kMarker});
    Depend(kTotal, {kUsa, kColombia});
    ASSERT_EQ(Live(figures_), figures_);
  }

  void Depend(const std::string& key, const Strings& inputs) {
    v1::AddDependencyRequest request;
    request.set_key(key);
    for (const std::string& input : inputs)
      request.add_depends_on()->set_key(input);
    Call(&Stub::AddDependency, request);
  }

  const Strings figures_ = {kBolts, kNuts, kNails, kUsa, kColombia, kTotal};
};

TEST_F(SalesRollUp, ChangingAProductKillsItsCountryAndTheTotal) {
  Set(kBolts, "43");
  EXPECT_THAT(Live(figures_), ElementsAre(kBolts, kNuts, kNails, kColombia));
}

TEST_F(SalesRollUp, DeletingTheMarkerKillsTheSumsAndSparesTheProducts) {
  EXPECT_TRUE(Call(&Stub::Delete, "key: 'ns:americas'").found());
  EXPECT_THAT(Live(figures_), ElementsAre(kBolts, kNuts, kNails));
}

TEST_F(SalesRollUp, EvictingTheMarkerKillsNothingAndDeletingItStillCascades) {
  ApplyMemoryPressure(figures_);
  ASSERT_FALSE(Get(kMarker).found());
  EXPECT_EQ(Live(figures_), figures_);
  EXPECT_EQ(Stats().evicted_records(), 1);

  EXPECT_FALSE(Call(&Stub::Delete, "key: 'ns:americas'").found());
  EXPECT_THAT(Live(figures_), ElementsAre(kBolts, kNuts, kNails));
}

TEST_F(Scenario, OneInvalidationKillsEveryTaggedItemAndItsVersionLasts) {
  Set("profile", "v", "tags: 'user:1234'");
  Set("feed", "v", "tags: ['region:eu', 'user:1234', 'feeds']");
  Set("map", "v", "tags: 'region:eu'");
  const int64_t before = TagVersion("user:1234");
  const int64_t other = TagVersion("region:eu");

  const int64_t after =
      Call(&Stub::InvalidateTag, "tags: 'user:1234'").versions().at(0);
  EXPECT_THAT(Live({"profile", "feed", "map"}), ElementsAre("map"));
  EXPECT_GT(after, before);
  const auto versions = [&] {
    return std::pair(TagVersion("user:1234"), TagVersion("region:eu"));
  };
  EXPECT_EQ(versions(), std::pair(after, other));

  ApplyMemoryPressure();
  EXPECT_EQ(versions(), std::pair(after, other));

  server_.Stop(SIGKILL);
  Start();
  EXPECT_EQ(versions(), std::pair(after, other));
  EXPECT_GT(Call(&Stub::InvalidateTag, "tags: 'user:1234'").versions().at(0),
            after);
}

TEST_F(Scenario, ANamespaceEndsAtAColon) {
  const Strings keys = {"member:1:name", "member:1:stats", "member:10:name"};
  for (const std::string& key : keys) Set(key);
  Call(&Stub::InvalidateNamespace, "namespaces: 'member:1'");
  EXPECT_THAT(Live(keys), ElementsAre("member:10:name"));
}

TEST_F(Scenario, EitherPartOfAKeyListsTheOther) {
  for (const char* key : {"a.x", "a.y", "b.x"}) Set(key);
  EXPECT_THAT(Query("first: 'a'"), ElementsAre("x", "y"));
  EXPECT_THAT(Query("second: 'x'"), ElementsAre("a", "b"));
}

TEST_F(Scenario, AnExpiredEvictedInvalidatedOrFlushedKeyIsNotListed) {
  Set("a.kept");
  Set("a.expired", "v", "ttl { nanos: 1000000 }");
  Set("a.evicted");
  Set("a.tagged", "v", "tags: 't'");
  EXPECT_TRUE(Eventually([&] { return Query("second: 'expired'").empty(); }));
  Call(&Stub::InvalidateTag, "tags: 't'");
  EXPECT_THAT(Query("first: 'a'"), ElementsAre("evicted", "kept"));
  ApplyMemoryPressure({"a.kept"});
  EXPECT_THAT(Query("first: 'a'"), ElementsAre("kept"));
  Call(&Stub::Flush, "");
  EXPECT_THAT(Query("first: 'a'"), IsEmpty());
}

TEST_F(Scenario, CyclesAreRefusedUnlessAllowed) {
  const auto close_cycle = [&] {
    Set("a");
    Set("b", "v", "depends_on { key: 'a' }");
    return Try(&Stub::AddDependency, "key: 'a' depends_on { key: 'b' }");
  };
  EXPECT_THAT(close_cycle(), FailsWith(grpc::FAILED_PRECONDITION, "\"b\""));

  server_.Stop(SIGKILL);
  Start({"--cycles", "allow"});
  EXPECT_TRUE(close_cycle().ok());
  Call(&Stub::Delete, "key: 'b'");
  EXPECT_THAT(Live({"a", "b"}), IsEmpty());
}

}  // namespace
}  // namespace depcache::test
