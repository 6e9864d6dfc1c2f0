#include "tests/e2e/client.h"

#include <cstdlib>
#include <random>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"

namespace depcache::test {

v1::PipelineResponse PipelineStream::Receive() {
  v1::PipelineResponse response;
  EXPECT_TRUE(stream_->Read(&response));
  return response;
}

grpc::Status PipelineStream::Finish() {
  if (!closed_) CloseWrites();
  v1::PipelineResponse response;
  while (stream_->Read(&response)) ADD_FAILURE() << "an extra response";
  return stream_->Finish();
}

int64_t ClientTest::Set(const std::string& key, const std::string& value,
                        const std::string& fields) {
  auto request = Proto<v1::SetRequest>(fields);
  request.set_key(key);
  request.set_value(value);
  const v1::SetResponse response = Call(&Stub::Set, request);
  EXPECT_EQ(response.outcome(), v1::SET_OUTCOME_STORED) << key;
  return response.version();
}

v1::GetResponse ClientTest::Get(const std::string& key) {
  v1::GetRequest request;
  request.set_key(key);
  return Call(&Stub::Get, request);
}

Strings ClientTest::Live(const Strings& keys) {
  Strings live;
  for (const std::string& key : keys) {
    if (Get(key).found()) live.push_back(key);
  }
  return live;
}

int64_t ClientTest::TagVersion(const std::string& tag) {
  return Call(&Stub::GetVersions, "tags: '" + tag + "'").tag_versions().at(0);
}

Strings ClientTest::Query(const std::string& text) {
  const auto page = Call(&Stub::QueryDimension, text);
  return {page.matches().begin(), page.matches().end()};
}

void ClientTest::ApplyMemoryPressure(const Strings& hot) {
  constexpr int kValueBytes = 500;
  constexpr int kSetsPerBatch = 20;
  const int64_t sets = 6 * Stats().memory_limit_bytes() / kValueBytes;
  for (int64_t done = 0; done < sets;) {
    v1::BatchRequest batch;
    for (int i = 0; i < kSetsPerBatch; ++i, ++done) {
      v1::SetRequest& set = *batch.add_operations()->mutable_set();
      set.set_key(absl::StrCat("filler-", done));
      set.add_tags(set.key());
      set.set_value(std::string(kValueBytes, 'f'));
    }
    for (const std::string& key : hot)
      batch.add_operations()->mutable_get()->set_key(key);
    Call(&Stub::Batch, batch);
  }
  EXPECT_GT(Stats().evictions(), 0);
}

// Every test doubles as a test of a clean shutdown.
void ServerTest::Start(const Strings& flags) {
  const char* const wrappers = std::getenv("WRAPPER_FLAGS");
  if (wrappers == nullptr) {
    ASSERT_EQ(server_.Start({.flags = flags}), absl::OkStatus());
    return;
  }
  Strings all = absl::StrSplit(wrappers, '\n');
  all.push_back("--cluster-name=" + std::to_string(std::random_device()()));
  all.insert(all.end(), flags.begin(), flags.end());
  grpc::SslCredentialsOptions tls;
  tls.pem_root_certs = std::getenv("WRAPPER_AUTHORITY");
  ASSERT_EQ(
      server_.Start({.flags = all, .credentials = grpc::SslCredentials(tls)}),
      absl::OkStatus());
  authorization_ = {absl::StrCat("Bearer ", std::getenv("WRAPPER_TOKEN"))};
  ASSERT_TRUE(Eventually([this] {
    return absl::StrContains(server_.output(), "serving in cluster");
  }));
}

void ServerTest::TearDown() {
  EXPECT_EQ(server_.Stop(), 0) << server_.output();
}

std::string Repeat(int count, const std::string& text) {
  std::string all;
  for (int i = 0; i < count; ++i) {
    absl::StrAppend(&all, absl::StrReplaceAll(text, {{"#", absl::StrCat(i)}}),
                    " ");
  }
  return all;
}

}  // namespace depcache::test
