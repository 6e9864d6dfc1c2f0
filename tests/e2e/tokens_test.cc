#include <fstream>
#include <set>

#include "tests/e2e/client.h"
#include "tests/e2e/raw_call.h"

namespace depcache::test {
namespace {

class Tokens : public ServerTest {
 protected:
  void SetUp() override {
    // As Notepad saves it.
    std::ofstream(files_ / "tokens")
        << "\xEF\xBB\xBFread-write secret-rw\r\nread-only secret-ro\r\n";
    Start({"--token-file", files_ / "tokens"});
    authorization_ = {kWriter};
  }
  void TearDown() override {
    ServerTest::TearDown();
    EXPECT_THAT(server_.output(), ::testing::Not(HasSubstr("secret-")));
  }

  // The names of the RPCs in the proto that end with `code` on an empty
  // request.
  std::set<std::string> MethodsEnding(grpc::StatusCode code) {
    std::set<std::string> names;
    for (int i = 0; i < service_.method_count(); ++i) {
      const std::string& name = service_.method(i)->name();
      const std::string path = "/" + service_.full_name() + "/" + name;
      RawCall call(server_, path.c_str(), kUnusedField, "", authorization_);
      if (call.Refusal().error_code() == code) names.insert(name);
    }
    return names;
  }

  static constexpr int kUnusedField = 15;
  static constexpr const char* kWriter = "Bearer secret-rw";
  static constexpr const char* kReader = "Bearer secret-ro";
  const google::protobuf::ServiceDescriptor& service_ =
      *v1::GetRequest::descriptor()->file()->service(0);
  TempDir files_;
};

TEST_F(Tokens, EveryRpcRefusesAMissingOrWrongToken) {
  for (const Strings& values :
       {Strings{}, Strings{"Bearer secret-r"}, Strings{"secret-rw"},
        Strings{kReader, kWriter}}) {
    authorization_ = values;
    EXPECT_EQ(std::ssize(MethodsEnding(grpc::UNAUTHENTICATED)),
              service_.method_count());
  }
}

TEST_F(Tokens, AStreamIsRefusedBeforeItSendsAnything) {
  CallContext context;
  const auto stream = stub().Pipeline(&context);
  v1::PipelineResponse response;
  EXPECT_FALSE(stream->Read(&response));
  EXPECT_THAT(stream->Finish(),
              FailsWith(grpc::UNAUTHENTICATED, "authorization: Bearer TOKEN"));
}

TEST_F(Tokens, AReadWriteTokenMayCallEveryRpc) {
  EXPECT_THAT(MethodsEnding(grpc::UNAUTHENTICATED), IsEmpty());
  EXPECT_THAT(MethodsEnding(grpc::PERMISSION_DENIED), IsEmpty());
}

TEST_F(Tokens, AReadOnlyTokenIsDeniedEveryRpcButTheReads) {
  Set("k");
  authorization_ = {kReader};
  std::set<std::string> changes;
  for (int i = 0; i < service_.method_count(); ++i)
    changes.insert(service_.method(i)->name());
  for (const char* read : {"Get", "BatchGet", "GetVersions", "QueryDimension",
                           "Batch", "Pipeline", "Inspect", "GetStats",
                           "GetSlots", "Hold", "ListKeys", "Watch", "GetTop"})
    changes.erase(read);
  EXPECT_EQ(MethodsEnding(grpc::PERMISSION_DENIED), changes);
  EXPECT_TRUE(Get("k").found());
}

TEST_F(Tokens, AReadOnlyTokenIsDeniedEachChangeInABatchOrPipeline) {
  Set("k");
  authorization_ = {kReader};
  const auto& kinds = *v1::Operation::descriptor()->oneof_decl(0);
  std::string text;
  for (int i = 0; i < kinds.field_count(); ++i)
    text += "operations { " + kinds.field(i)->name() + " {} } ";
  text += "operations { delete { key: 'k' } } operations { get { key: 'k' } }";

  PipelineStream stream(stub(), authorization_);
  stream.Send(text);
  for (const auto& results :
       {stream.Receive().results(), Call(&Stub::Batch, text).results()}) {
    ASSERT_EQ(results.size(), kinds.field_count() + 2);
    for (int i = 0; i < kinds.field_count(); ++i) {
      const std::string& name = kinds.field(i)->name();
      EXPECT_EQ(results[i].error().code() == grpc::PERMISSION_DENIED,
                name != "get" && name != "batch_get")
          << name;
    }
    EXPECT_TRUE(results.rbegin()->get().found());
  }
  EXPECT_TRUE(stream.Finish().ok());
}

TEST_F(Tokens, AReadOnlyGetTakesNoLease) {
  const std::string get = "key: 'k' lease { seconds: 600 }";
  authorization_ = {kReader};
  EXPECT_FALSE(Call(&Stub::Get, get).lease_granted());
  const auto batch = Call(&Stub::Batch, "operations { get { " + get + " } }");
  EXPECT_TRUE(batch.results(0).has_get());
  EXPECT_FALSE(batch.results(0).get().lease_granted());
  authorization_ = {kWriter};
  EXPECT_TRUE(Call(&Stub::Get, get).lease_granted());
}

TEST_F(Tokens, HealthAndReflectionNeedNone) {
  EXPECT_EQ(RawCall(server_, kCheck, 1, "").Read(), kServing);
  EXPECT_THAT(RawCall(server_, kReflect, 7, "").Read(),
              HasSubstr("depcache.v1.CacheService"));
}

TEST_F(Tokens, ABadFileStopsTheStartAndIsNotShown) {
  std::ofstream(files_ / "bad") << "# ours\nsecret-alone\n";
  ServerProcess other;
  EXPECT_FALSE(
      other.Start({.environment = {"DEPCACHE_TOKEN_FILE=" + files_ / "bad"}})
          .ok());
  EXPECT_EQ(other.Wait(), 1);
  EXPECT_THAT(other.output(), HasSubstr("bad\": line 2: expected"));
  EXPECT_THAT(other.output(), ::testing::Not(HasSubstr("secret-")));
}

}  // namespace
}  // namespace depcache::test
