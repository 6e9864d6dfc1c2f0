#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

constexpr size_t kMiB = 1 << 20;

using Limits = ServerTest;

// The error names the field, the size and the limit.
MATCHER_P3(IsOverLimit, field, size, limit, "") {
  return (arg.error_code() == grpc::INVALID_ARGUMENT ||
          arg.error_code() == grpc::RESOURCE_EXHAUSTED) &&
         ::testing::Value(
             arg.error_message(),
             ::testing::AllOf(HasSubstr(field), HasSubstr(std::to_string(size)),
                              HasSubstr(std::to_string(limit))));
}

v1::SetRequest SetOfSize(size_t bytes) {
  v1::SetRequest request;
  request.set_key("k");
  request.mutable_value()->resize(bytes);
  return request;
}

TEST_F(Limits, ANameHasOneTo1024Bytes) {
  const std::string longest(1024, 'n');
  Set(longest, "v", "tags: '" + longest + "'");
  Call(&Stub::InvalidateNamespace, "namespaces: '" + longest + "'");
  const std::string over = "'n" + longest + "'";
  EXPECT_THAT(Try(&Stub::Get, "key: " + over), IsOverLimit("key", 1025, 1024));
  EXPECT_THAT(Try(&Stub::Set, "key: 'k' tags: " + over),
              IsOverLimit("tag", 1025, 1024));
  EXPECT_THAT(Try(&Stub::InvalidateNamespace, "namespaces: " + over),
              IsOverLimit("namespace", 1025, 1024));
  EXPECT_THAT(Try(&Stub::Get, ""), FailsWith(grpc::INVALID_ARGUMENT, "key"));
  EXPECT_THAT(Try(&Stub::InvalidateTag, "tags: ''"),
              FailsWith(grpc::INVALID_ARGUMENT, "tag"));
  EXPECT_THAT(Try(&Stub::InvalidateNamespace, "namespaces: ''"),
              FailsWith(grpc::INVALID_ARGUMENT, "namespace"));
}

TEST_F(Limits, AValueHasAtMost16MiBAndARefusalKeepsTheOldOne) {
  Call(&Stub::Set, SetOfSize(16 * kMiB));
  EXPECT_THAT(Try(&Stub::Set, SetOfSize(16 * kMiB + 1)),
              IsOverLimit("value", 16 * kMiB + 1, 16 * kMiB));
  EXPECT_EQ(Get("k").value().size(), 16 * kMiB);
}

TEST_F(Limits, AValueObeysTheFlagAndMustFitInMemory) {
  server_.Stop();
  Start({"--memory", "1m", "--max-value-size", "3m"});
  EXPECT_THAT(Try(&Stub::Set, SetOfSize(4 * kMiB)),
              IsOverLimit("value", 4 * kMiB, 3 * kMiB));
  EXPECT_THAT(Try(&Stub::Set, SetOfSize(2 * kMiB)),
              FailsWith(grpc::RESOURCE_EXHAUSTED, std::to_string(kMiB)));
}

TEST_F(Limits, AnItemHasAtMost256Tags) {
  Set("k", "v", Repeat(256, "tags: 't#'"));
  EXPECT_THAT(Try(&Stub::Set, "key: 'k' " + Repeat(257, "tags: 't#'")),
              IsOverLimit("tags", 257, 256));
  EXPECT_THAT(Try(&Stub::AddTag, "key: 'k' tags: 'more'"),
              IsOverLimit("tags", 257, 256));
}

TEST_F(Limits, AnItemHasAtMost10000Dependencies) {
  Call(&Stub::Batch, Repeat(10'000, "operations { set { key: '{k}#' } }"));
  Set("{k}10000");
  Set("k", "v", Repeat(10'000, "depends_on { key: '{k}#' }"));
  EXPECT_THAT(Try(&Stub::Set,
                  "key: 'k' " + Repeat(10'001, "depends_on { key: '{k}#' }")),
              IsOverLimit("depend", 10'001, 10'000));
  EXPECT_THAT(
      Try(&Stub::AddDependency, "key: 'k' depends_on { key: '{k}10000' }"),
      IsOverLimit("depend", 10'001, 10'000));
}

TEST_F(Limits, ARequestHasAtMost10000KeysNamesOrOperations) {
  EXPECT_EQ(Call(&Stub::BatchGet, Repeat(10'000, "keys: 'k'")).results_size(),
            10'000);
  EXPECT_THAT(Try(&Stub::BatchGet, Repeat(10'001, "keys: 'k'")),
              IsOverLimit("keys", 10'001, 10'000));
  EXPECT_THAT(Try(&Stub::InvalidateTag, Repeat(10'001, "tags: 't#'")),
              IsOverLimit("tags", 10'001, 10'000));
  EXPECT_THAT(
      Try(&Stub::GetVersions, Repeat(5'001, "tags: 't#' namespaces: 'n#'")),
      IsOverLimit("", 10'002, 10'000));
  EXPECT_THAT(
      Try(&Stub::Batch, Repeat(10'001, "operations { set { key: 'k' } }")),
      IsOverLimit("operations", 10'001, 10'000));
  EXPECT_FALSE(Get("k").found());
  EXPECT_THAT(Try(&Stub::QueryDimension, "first: 'a' page_size: 10001"),
              IsOverLimit("page_size", 10'001, 10'000));
}

TEST_F(Limits, TheBatchGetsOfOneRequestShareTheLimitOnKeys) {
  const auto response =
      Call(&Stub::Batch, Repeat(3, "operations { batch_get { " +
                                       Repeat(5'000, "keys: 'k'") + "} }"));
  EXPECT_EQ(response.results().at(1).batch_get().results_size(), 5'000);
  EXPECT_EQ(response.results().at(2).error().code(), grpc::INVALID_ARGUMENT);
  EXPECT_THAT(response.results().at(2).error().message(), HasSubstr("15000"));
}

TEST_F(Limits, ARequestHasAtMost64MiB) {
  const v1::SetRequest request = SetOfSize(64 * kMiB);
  EXPECT_THAT(Try(&Stub::Set, request),
              IsOverLimit("message", request.ByteSizeLong(), 64 * kMiB));
}

TEST_F(Limits, AnOversizedResponseIsRefusedBeforeItIsBuilt) {
  Call(&Stub::Set, SetOfSize(8 * kMiB));
  EXPECT_THAT(Try(&Stub::BatchGet, Repeat(10'000, "keys: 'k'")),
              FailsWith(grpc::RESOURCE_EXHAUSTED, "limit is 67108864"));
  // A member asks for each key by itself, until the response is full.
  if (!Stats().has_cluster()) {
    EXPECT_EQ(Stats().hits(), 1);
  }

  const auto response =
      Call(&Stub::BatchGet, Repeat(7, "keys: ['k', 'absent']"));
  ASSERT_EQ(response.results_size(), 14);
  for (int i = 0; i < 14; ++i) {
    EXPECT_EQ(response.results(i).value().size(), i % 2 == 0 ? 8 * kMiB : 0);
  }
}

TEST_F(Limits, InABatchOnlyTheReadThatOverflowsFails) {
  Call(&Stub::Set, SetOfSize(16 * kMiB));
  const auto response =
      Call(&Stub::Batch, Repeat(4, "operations { get { key: 'k' } }") +
                             "operations { delete { key: 'k' } }");
  EXPECT_TRUE(response.results().at(2).get().found());
  EXPECT_EQ(response.results().at(3).error().code(), grpc::RESOURCE_EXHAUSTED);
  EXPECT_TRUE(response.results().at(4).delete_().found());
}

TEST_F(Limits, InAFullResponseAChangeEitherReportsItsResultOrDoesNotRun) {
  Call(&Stub::Set, SetOfSize(kMiB));
  Set("small", std::string(2000, 's'));
  Set("n", "0");
  const auto response = Call(
      &Stub::Batch, Repeat(63, "operations { get { key: 'k' } }") +
                        Repeat(1000,
                               "operations { get { key: 'small' } } operations "
                               "{ increment { key: 'n' delta: 1 } }"));
  ASSERT_EQ(response.results_size(), 2063);
  EXPECT_LE(response.ByteSizeLong(), 64 * kMiB);
  int reported = 0;
  for (const auto& result : response.results())
    reported += result.has_increment() ? 1 : 0;
  EXPECT_GT(reported, 0);
  EXPECT_LT(reported, 1000);
  EXPECT_EQ(Get("n").value(), std::to_string(reported));
}

TEST_F(Limits, AMalformedFieldIsNamed) {
  const auto invalid = [](const char* text) {
    return FailsWith(grpc::INVALID_ARGUMENT, text);
  };
  EXPECT_THAT(Try(&Stub::Set, "key: 'k' ttl { seconds: -1 }"),
              invalid("ttl is negative"));
  EXPECT_THAT(Try(&Stub::Touch, "key: 'k' ttl { seconds: 1 nanos: -1 }"),
              invalid("ttl"));
  EXPECT_THAT(Try(&Stub::Get, "key: 'k' lease { nanos: 1000000000 }"),
              invalid("lease is malformed"));
  EXPECT_THAT(Try(&Stub::InvalidateTag, "tags: 't' grace { seconds: -1 }"),
              invalid("grace"));
  EXPECT_THAT(Try(&Stub::GetVersions, "max_staleness { nanos: -1 }"),
              invalid("max_staleness"));
  EXPECT_THAT(Try(&Stub::Set, "key: 'k' mode: 7"), invalid("mode is 7"));
  EXPECT_THAT(Try(&Stub::QueryDimension, ""), invalid("first or second"));
}

TEST_F(Limits, AStringThatIsNotUtf8IsRefusedWithoutALogLine) {
  const std::string log = server_.output();
  EXPECT_THAT(Try(&Stub::Get, R"(key: '\xFF')"),
              FailsWith(grpc::INVALID_ARGUMENT, "UTF-8"));
  EXPECT_THAT(Try(&Stub::Batch, R"(operations { get { key: '\xFF' } })"),
              FailsWith(grpc::INVALID_ARGUMENT, "UTF-8"));
  EXPECT_EQ(server_.output(), log);
}

TEST_F(Limits, AnErrorThatQuotesLongKeysStillArrives) {
  std::string stem = "{k}";
  while (stem.size() < 1000) stem += "я";
  Set(stem + "0");
  for (int i = 1; i < 8; ++i) {
    Set(stem + std::to_string(i), "v",
        "depends_on { key: '" + stem + std::to_string(i - 1) + "' }");
  }
  EXPECT_THAT(Try(&Stub::AddDependency,
                  "key: '" + stem + "0' depends_on { key: '" + stem + "7' }"),
              FailsWith(grpc::FAILED_PRECONDITION, "яяя"));
}

}  // namespace
}  // namespace depcache::test
