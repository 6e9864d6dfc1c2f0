// Leases, and the tokens that hold them.

#include <atomic>
#include <latch>
#include <thread>

#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

class Leases : public ServerTest {
 protected:
  v1::GetResponse Ask() {
    return Call(&Stub::Get, "key: 'k' lease { seconds: 600 }");
  }
  static std::string Holding(const v1::GetResponse& miss) {
    return "key: 'k' fill_token: '" + miss.fill_token() + "'";
  }
};

TEST_F(Leases, OfAThousandConcurrentMissesOneIsGranted) {
  constexpr int kCallers = 1000;
  std::latch ready(kCallers);
  std::atomic<int> granted = 0;
  std::vector<std::jthread> callers;
  callers.reserve(kCallers);
  for (int i = 0; i < kCallers; ++i) {
    callers.emplace_back([&] {
      ready.arrive_and_wait();
      if (Ask().lease_granted()) ++granted;
    });
  }
  callers.clear();
  EXPECT_EQ(granted, 1);
  EXPECT_EQ(Stats().misses(), kCallers);
  EXPECT_EQ(Stats().leases(), 1);
  EXPECT_GT(Stats().memory().leases(), 0);
}

TEST_F(Leases, OnlyTheHolderReleasesOneAndOnlyOnce) {
  const v1::GetResponse holder = Ask();
  EXPECT_FALSE(Call(&Stub::ReleaseLease, Holding(Ask())).released());
  EXPECT_TRUE(Call(&Stub::ReleaseLease, Holding(holder)).released());
  EXPECT_TRUE(Ask().lease_granted());
  EXPECT_FALSE(Call(&Stub::ReleaseLease, Holding(holder)).released());
  EXPECT_FALSE(Ask().lease_granted());
}

TEST_F(Leases, ABatchReleasesOneAndTakesItAgain) {
  const auto batch =
      Call(&Stub::Batch,
           "operations { release_lease {" + Holding(Ask()) +
               "} } operations { get { key: 'k' lease { seconds: 600 } } }");
  EXPECT_TRUE(batch.results().at(0).release_lease().released());
  EXPECT_TRUE(batch.results().at(1).get().lease_granted());
}

TEST_F(Leases, TheHolderExtendsOneAloneOrInABatch) {
  const std::string extend = Holding(Ask()) + " lease { seconds: 600 }";
  EXPECT_TRUE(Call(&Stub::ExtendLease, extend).extended());
  const auto batch =
      Call(&Stub::Batch, "operations { extend_lease {" + extend + "} }");
  EXPECT_TRUE(batch.results().at(0).extend_lease().extended());
  Set("k");
  EXPECT_FALSE(Call(&Stub::ExtendLease, extend).extended());
}

TEST_F(Leases, WaitersHearThatTheHolderFailed) {
  const v1::GetResponse holder = Ask();
  EXPECT_FALSE(Ask().fill_failed());
  Call(&Stub::Batch, "operations { release_lease {" + Holding(holder) +
                         " failed: true } } operations { get { key: 'k' lease "
                         "{ seconds: 600 } } }");
  EXPECT_TRUE(Ask().fill_failed());
}

TEST_F(Leases, ASourceFromBeforeTheStartIsRefusedWithOrWithoutOne) {
  const std::string age = " source_age { seconds: 600 }";
  for (const v1::GetResponse& miss :
       {Call(&Stub::Get, "key: 'k' lease { seconds: 600 }" + age),
        Call(&Stub::BatchGet, "keys: 'k'" + age).results().at(0)}) {
    EXPECT_EQ(Call(&Stub::Set, Holding(miss)).outcome(),
              v1::SET_OUTCOME_STALE_FILL);
  }
}

TEST_F(Leases, ARefusedSetOfTheHolderEndsIt) {
  const v1::GetResponse holder = Ask();
  Call(&Stub::InvalidateTag, "tags: 't'");
  EXPECT_EQ(Call(&Stub::Set, Holding(holder) + " tags: 't'").outcome(),
            v1::SET_OUTCOME_STALE_FILL);
  EXPECT_TRUE(Ask().lease_granted());
}

TEST_F(Leases, ATokenIsGoodForOneKeyAndOneRun) {
  EXPECT_THAT(Try(&Stub::Set, Holding(Get("other"))),
              FailsWith(grpc::INVALID_ARGUMENT, "fill_token"));
  const v1::GetResponse miss = Ask();
  ASSERT_EQ(server_.Stop(), 0);
  Start();
  EXPECT_EQ(Call(&Stub::Set, Holding(miss)).outcome(),
            v1::SET_OUTCOME_STALE_FILL);
  EXPECT_TRUE(Ask().lease_granted());
}

}  // namespace
}  // namespace depcache::test
