#include <atomic>
#include <thread>

#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

using Batches = ServerTest;
using Pipelines = ServerTest;

TEST_F(Batches, OperationsRunInOrderEachWithItsOwnResult) {
  const auto response = Call(&Stub::Batch, R"(
    operations { set { key: 'm:n' value: '1' } }
    operations { increment { key: 'm:n' delta: 2 } }
    operations { touch { key: 'm:n' } }
    operations { add_tag { key: 'm:n' tags: 't' } }
    operations { set { key: 'sum' value: 's' } }
    operations { add_dependency { key: 'sum' depends_on { key: 'm:n' } } }
    operations { batch_get { keys: ['m:n', 'sum'] } }
    operations { invalidate_tag { tags: 't' } }
    operations { get { key: 'sum' } }
    operations { set { key: 'm:n' } }
    operations { invalidate_namespace { namespaces: 'm' } }
    operations { delete { key: 'm:n' } })");
  const auto& results = response.results();
  ASSERT_EQ(results.size(), 12);
  EXPECT_EQ(results[0].set().outcome(), v1::SET_OUTCOME_STORED);
  EXPECT_EQ(results[1].increment().value(), 3);
  EXPECT_TRUE(results[2].touch().found());
  EXPECT_TRUE(results[3].has_add_tag());
  EXPECT_TRUE(results[5].has_add_dependency());
  EXPECT_EQ(results[6].batch_get().results().at(1).value(), "s");
  EXPECT_THAT(results[7].invalidate_tag().versions(),
              ElementsAre(TagVersion("t")));
  EXPECT_TRUE(results[8].has_get() && !results[8].get().found());
  EXPECT_EQ(results[10].invalidate_namespace().versions_size(), 1);
  EXPECT_TRUE(results[11].has_delete_() && !results[11].delete_().found());
}

TEST_F(Batches, AFailedOperationGetsItsOwnErrorAndStopsNoOther) {
  const auto response = Call(&Stub::Batch, R"(
    operations { add_tag { key: 'absent' tags: 't' } }
    operations { }
    operations { invalidate_tag { tags: '' } }
    operations { set { key: 'k' } })");
  const auto& results = response.results();
  ASSERT_EQ(results.size(), 4);
  const grpc::Status alone = Try(&Stub::AddTag, "key: 'absent' tags: 't'");
  EXPECT_EQ(results[0].error().code(), alone.error_code());
  EXPECT_EQ(results[0].error().message(), alone.error_message());
  EXPECT_EQ(results[1].error().code(), grpc::INVALID_ARGUMENT);
  EXPECT_EQ(results[2].error().code(), grpc::INVALID_ARGUMENT);
  EXPECT_TRUE(Get("k").found());
}

TEST_F(Batches, AnEmptyBatchGetsAnEmptyResponse) {
  EXPECT_EQ(Call(&Stub::Batch, "").results_size(), 0);
}

TEST_F(Pipelines, EveryRequestIsAnsweredInOrderEvenAfterTheClientIsDone) {
  constexpr int kMessages = 1000;
  Set("n", "0");
  PipelineStream stream(stub());
  std::jthread writer([&] {
    for (int i = 0; i < kMessages; ++i) {
      stream.Send("operations { increment { key: 'n' delta: 1 } }" +
                  Repeat(i % 3, "operations { invalidate_tag { tags: 't' } }"));
    }
    stream.CloseWrites();
  });
  for (int i = 0; i < kMessages; ++i) {
    const v1::PipelineResponse response = stream.Receive();
    ASSERT_EQ(response.results_size(), 1 + i % 3);
    EXPECT_EQ(response.results(0).increment().value(), i + 1);
  }
  writer.join();
  EXPECT_TRUE(stream.Finish().ok());
}

TEST_F(Pipelines, ARefusedMessageEndsTheStreamAfterTheEarlierResponses) {
  PipelineStream stream(stub());
  stream.Send("operations { invalidate_tag { tags: 't' } }");
  stream.Send(Repeat(10'001, "operations { set { key: 'refused' } }"));
  stream.Write(
      Proto<v1::PipelineRequest>("operations { set { key: 'later' } }"));
  EXPECT_TRUE(stream.Receive().results().at(0).has_invalidate_tag());
  EXPECT_THAT(stream.Finish(), FailsWith(grpc::INVALID_ARGUMENT, "operations"));
  EXPECT_THAT(Live({"refused", "later"}), IsEmpty());
}

TEST_F(Pipelines, AClientThatStopsReadingIsHeldBackAndLosesNothing) {
  constexpr int kMessages = 300;
  constexpr size_t kValueBytes = 1 << 20;
  Set("big", std::string(kValueBytes, 'x'));
  PipelineStream stream(stub());
  std::jthread writer([&] {
    for (int i = 0; i < kMessages; ++i)
      stream.Send("operations { get { key: 'big' } }");
  });
  ASSERT_TRUE(Eventually([&] { return Stats().hits() > 0; }));
  // Each of these calls shows that others are served, and gives the stream a
  // turn.
  for (int i = 0; i < 2 * kMessages; ++i) Stats();
  EXPECT_LT(Stats().hits(), kMessages / 4);

  for (int i = 0; i < kMessages; ++i) {
    EXPECT_EQ(stream.Receive().results().at(0).get().value().size(),
              kValueBytes);
  }
  writer.join();
  EXPECT_TRUE(stream.Finish().ok());
}

TEST_F(Batches, EachSetGetsItsOwnDependencies) {
  const std::string version = std::to_string(Set("a"));
  Set("b");
  // The Set with a mode is decoded by the generated code, the others in place.
  const auto response = Call(&Stub::Batch, R"(
    operations { set { key: 'on-b' depends_on { key: 'b' } } }
    operations { set { key: 'added' depends_on { key: 'b' } mode: SET_MODE_ADD } }
    operations { set { key: 'late' depends_on { key: 'b' version: )" +
                                               version + R"( } } }
    operations { set { key: 'blank' depends_on { } } }
    operations { set { key: 'negative' depends_on { key: 'a' version: -1 } } }
    operations { set { key: 'on-a' depends_on { key: 'a' version: )" +
                                               version + R"( } } }
    operations { set { key: 'on-both' depends_on { key: 'a' } tags: 't' depends_on { key: 'b' } } }
    operations { set { key: 'free' } }
    operations { delete { key: 'b' } })");
  const auto& results = response.results();
  ASSERT_EQ(results.size(), 9);
  EXPECT_EQ(results[2].set().outcome(), v1::SET_OUTCOME_DEPENDENCY_MISSING);
  EXPECT_THAT(results[3].error().message(), HasSubstr("depends_on.key"));
  EXPECT_THAT(results[4].error().message(), HasSubstr("depends_on.version"));
  for (const int stored : {0, 1, 5, 6, 7})
    EXPECT_EQ(results[stored].set().outcome(), v1::SET_OUTCOME_STORED);
  for (const char* key : {"on-b", "added", "on-both"})
    EXPECT_FALSE(Get(key).found()) << key;
  EXPECT_TRUE(Get("on-a").found());
  Set("a");
  EXPECT_FALSE(Get("on-a").found());
  EXPECT_TRUE(Get("free").found());
}

}  // namespace
}  // namespace depcache::test
