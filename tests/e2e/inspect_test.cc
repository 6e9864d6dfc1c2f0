// "Why did my key vanish?"

#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

class Inspecting : public ServerTest {
 protected:
  v1::InspectResponse Inspect(const std::string& key,
                              const std::string& fields = "") {
    return Call(&Stub::Inspect, "key: '" + key + "' " + fields);
  }
  std::string Why(const std::string& key) {
    const v1::Reason reason = Inspect(key).reason();
    return v1::Cause_Name(reason.cause()) + " " + reason.culprit();
  }
  static Strings Sketch(const v1::Relatives& relatives) {
    Strings edges;
    for (const v1::Relative& each : relatives.listed()) {
      edges.push_back(each.via() + ">" + each.key() +
                      std::to_string(each.depth()) + (each.cut() ? "..." : ""));
    }
    return edges;
  }
};

TEST_F(Inspecting, DescribesAnItemAndCountsAsNoRead) {
  const int64_t version =
      Set("k", "12345", "tags: ['y', 'x'] ttl { seconds: 9000 }");
  const v1::InspectResponse item = Inspect("k");
  EXPECT_EQ(item.state(), v1::KEY_STATE_LIVE);
  EXPECT_EQ(item.size(), 5);
  EXPECT_EQ(item.version(), version);
  EXPECT_NEAR(item.time_left().seconds(), 8900, 100);
  EXPECT_THAT(item.tags(), ElementsAre("x", "y"));
  Call(&Stub::InvalidateTag, "tags: 'x' grace { seconds: 600 }");
  EXPECT_EQ(Inspect("k").state(), v1::KEY_STATE_STALE);
  EXPECT_EQ(Inspect("unknown").state(), v1::KEY_STATE_ABSENT);
  EXPECT_FALSE(Inspect("unknown").has_reason());
  EXPECT_EQ(Stats().hits() + Stats().misses(), 0);
}

TEST_F(Inspecting, NamesWhatKilledAKey) {
  Set("timed", "v", "ttl { nanos: 1000000 }");
  Set("tagged", "v", "tags: ['other', 't']");
  Set("child", "v", "depends_on { key: 'tagged' }");
  for (const char* key : {"n:1:k", "deleted", "flushed"}) Set(key);
  Call(&Stub::InvalidateTag, "tags: 't'");
  Call(&Stub::InvalidateNamespace, "namespaces: 'n:1'");
  Call(&Stub::Delete, "key: 'deleted'");
  ASSERT_TRUE(Eventually([&] { return !Get("timed").found(); }));
  EXPECT_EQ(Why("timed"), "CAUSE_EXPIRED ");
  EXPECT_EQ(Why("tagged"), "CAUSE_TAG t");
  EXPECT_EQ(Why("child"), "CAUSE_DEPENDENCY tagged");
  EXPECT_EQ(Why("n:1:k"), "CAUSE_NAMESPACE n:1");
  EXPECT_EQ(Why("deleted"), "CAUSE_DELETED ");
  Call(&Stub::Flush, "");
  EXPECT_EQ(Why("flushed"), "CAUSE_FLUSH ");
}

TEST_F(Inspecting, NamesEviction) {
  server_.Stop();
  Start({"--memory", "1MiB"});
  Set("k");
  int fillers = 0;
  while (Inspect("k").state() == v1::KEY_STATE_LIVE) {
    ASSERT_LT(fillers, 1000);
    Set(std::to_string(fillers++), std::string(20'000, 'f'));
  }
  EXPECT_EQ(Why("k"), "CAUSE_EVICTED ");
}

TEST_F(Inspecting, ListsRelativesToADepthAndMarksTheCut) {
  Set("a");
  Set("b", "v", "depends_on { key: 'a' }");
  Set("c", "v", "depends_on { key: 'b' }");
  Set("d", "v", "depends_on { key: 'c' }");
  const v1::Relatives two = Inspect("a", "depth: 2").dependents();
  EXPECT_THAT(Sketch(two), ElementsAre("a>b1", "b>c2..."));
  EXPECT_TRUE(two.cut());
  const v1::Relatives all = Inspect("d", "depth: 9").dependencies();
  EXPECT_THAT(Sketch(all), ElementsAre("d>c1", "c>b2", "b>a3"));
  EXPECT_FALSE(all.cut());
  EXPECT_THAT(Sketch(Inspect("d", "depth: 9 max_edges: 1").dependencies()),
              ElementsAre("d>c1..."));
  EXPECT_THAT(Try(&Stub::Inspect, "key: 'a' depth: 10001"),
              FailsWith(grpc::INVALID_ARGUMENT, "depth"));
}

}  // namespace
}  // namespace depcache::test
