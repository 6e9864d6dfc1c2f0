#include "tests/bench/support/verifier.h"

#include <string>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/bench/support/operations.h"

namespace depcache::bench {
namespace {

MATCHER_P(IsWrongAnswer, text, "") {
  return absl::IsDataLoss(arg) && arg.message().find(text) != std::string::npos;
}

// Plays the server's part for the key "k", which has the tag "t".
class VerifierTest : public testing::Test {
 protected:
  absl::Status Store(const std::string& value, int64_t version,
                     v1::SetOutcome outcome = v1::SET_OUTCOME_STORED) {
    v1::Operation operation;
    operation.mutable_set()->set_key("k");
    operation.mutable_set()->set_value(value);
    operation.mutable_set()->add_tags("t");
    v1::OperationResult result;
    result.mutable_set()->set_outcome(outcome);
    result.mutable_set()->set_version(version);
    return verifier_.Check(operation, result);
  }

  absl::Status Read(const v1::OperationResult& result) {
    v1::Operation operation;
    operation.mutable_batch_get()->add_keys("k");
    return verifier_.Check(operation, result);
  }

  absl::Status Hit(const std::string& value, int64_t version) {
    v1::OperationResult result;
    v1::GetResponse& answer = *result.mutable_batch_get()->add_results();
    answer.set_found(true);
    answer.set_value(value);
    answer.set_version(version);
    return Read(result);
  }

  absl::Status Miss() {
    v1::OperationResult result;
    result.mutable_batch_get()->add_results();
    return Read(result);
  }

  absl::Status InvalidateTag(const std::string& tag) {
    return verifier_.Check(InvalidateTagOperation(tag), {});
  }

  void SetUp() override { ASSERT_TRUE(Store("one", 1).ok()); }

  Verifier verifier_;
};

TEST_F(VerifierTest, AcceptsWhatACorrectServerAnswers) {
  EXPECT_TRUE(InvalidateTag("other").ok());
  EXPECT_TRUE(Hit("one", 1).ok());
  EXPECT_TRUE(InvalidateTag("t").ok());
  EXPECT_TRUE(Miss().ok());
  EXPECT_TRUE(Store("two", 2).ok());
  EXPECT_TRUE(Hit("two", 2).ok());
  EXPECT_TRUE(verifier_.CheckEvictions(0).ok());
}

TEST_F(VerifierTest, CatchesAHitAfterAnInvalidation) {
  ASSERT_TRUE(InvalidateTag("t").ok());
  EXPECT_THAT(Hit("one", 1), IsWrongAnswer("invalidated"));
}

TEST_F(VerifierTest, CatchesAnOldValueOrVersion) {
  ASSERT_TRUE(Store("two", 2).ok());
  EXPECT_THAT(Hit("one", 2), IsWrongAnswer("another value"));
  EXPECT_THAT(Hit("two", 1), IsWrongAnswer("another version"));
}

TEST_F(VerifierTest, CatchesAnItemThatComesBackAfterAMiss) {
  ASSERT_TRUE(Miss().ok());
  EXPECT_THAT(Hit("one", 1), IsWrongAnswer("not stored"));
}

TEST_F(VerifierTest, CatchesAMissThatNoEvictionExplains) {
  ASSERT_TRUE(Miss().ok());
  EXPECT_THAT(verifier_.CheckEvictions(0), IsWrongAnswer("1 live items"));
  EXPECT_TRUE(verifier_.CheckEvictions(1).ok());
}

TEST_F(VerifierTest, CatchesARefusedSetAndAMissingResult) {
  EXPECT_THAT(Store("two", 0, v1::SET_OUTCOME_EXISTS), IsWrongAnswer("EXISTS"));
  EXPECT_THAT(Read({}), IsWrongAnswer("0 results for 1 keys"));
}

}  // namespace
}  // namespace depcache::bench
