// One user's data, on a page that tolerates a minute and one that tolerates 30.

#include "tests/e2e/in_process_test.h"

namespace depcache::test {
namespace {

using namespace std::chrono_literals;

constexpr char kOneMinute[] = " max_staleness { seconds: 60 }";
constexpr char kHalfAnHour[] = " max_staleness { seconds: 1800 }";

class SoftInvalidation : public InProcessTest {
 protected:
  void SetUp() override {
    InProcessTest::SetUp();
    Set("user:1:name", "v", "tags: 'u1'");
    Set("card", "v", "depends_on { key: 'user:1:name' }");
    Set("page", "v", "depends_on { key: 'card' }");
  }

  // Expects the same of the whole chain, by Get and by BatchGet.
  void ExpectStaleHits(const std::string& tolerance, bool hit) {
    auto batch = Call(&Stub::BatchGet,
                      "keys: ['page', 'card', 'user:1:name']" + tolerance);
    ASSERT_EQ(batch.results_size(), 3);
    for (const char* key : {"key: 'page'", "key: 'user:1:name'"}) {
      *batch.add_results() = Call(&Stub::Get, key + tolerance);
    }
    for (const v1::GetResponse& answer : batch.results()) {
      EXPECT_EQ(answer.found(), hit) << tolerance;
      EXPECT_EQ(answer.stale(), hit) << tolerance;
      EXPECT_FALSE(answer.fill_token().empty());
    }
  }

  void ExpectEachPageToKeepItsOwnLimit(const std::string& operation) {
    const auto versions = [&](const std::string& tolerance) {
      return Call(&Stub::GetVersions,
                  "tags: 'u1' namespaces: 'user:1'" + tolerance)
          .ShortDebugString();
    };
    const std::string before = versions("");
    Call(&Stub::Batch, "operations {" + operation + "}");
    const std::string after = versions("");
    EXPECT_NE(after, before);
    ExpectStaleHits("", false);

    clock_.Advance(59s);
    ExpectStaleHits(kOneMinute, true);
    EXPECT_EQ(versions(kOneMinute), before);

    clock_.Advance(2s);
    ExpectStaleHits(kOneMinute, false);
    ExpectStaleHits(kHalfAnHour, true);
    EXPECT_EQ(versions(kOneMinute), after);
    EXPECT_EQ(versions(kHalfAnHour), before);

    clock_.Advance(29min);
    ExpectStaleHits(kHalfAnHour, false);
    EXPECT_EQ(versions(kHalfAnHour), after);
  }
};

TEST_F(SoftInvalidation, OfATagLetsEachPageKeepItsOwnLimit) {
  ExpectEachPageToKeepItsOwnLimit(
      "invalidate_tag { tags: 'u1' grace { seconds: 3600 } }");
}

TEST_F(SoftInvalidation, OfANamespaceLetsEachPageKeepItsOwnLimit) {
  ExpectEachPageToKeepItsOwnLimit(
      "invalidate_namespace { namespaces: 'user' grace { seconds: 3600 } }");
}

TEST_F(SoftInvalidation, TheEarliestEndOfAGraceHolds) {
  Call(&Stub::InvalidateTag, "tags: 'u1' grace { seconds: 600 }");
  Call(&Stub::InvalidateTag, "tags: 'u1' grace { seconds: 10 }");
  Call(&Stub::InvalidateTag, "tags: 'u1' grace { seconds: 600 }");
  ExpectStaleHits(kHalfAnHour, true);
  clock_.Advance(11s);
  ExpectStaleHits(kHalfAnHour, false);
}

TEST_F(SoftInvalidation, AHardOneEndsTheGrace) {
  Call(&Stub::InvalidateTag, "tags: 'u1' grace { seconds: 600 }");
  Call(&Stub::InvalidateTag, "tags: 'u1'");
  ExpectStaleHits(kHalfAnHour, false);
}

}  // namespace
}  // namespace depcache::test
