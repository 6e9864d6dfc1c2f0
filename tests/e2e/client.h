#ifndef DEPCACHE_TESTS_E2E_CLIENT_H_
#define DEPCACHE_TESTS_E2E_CLIENT_H_

// Short ways to call a server from a test. Requests are in protobuf's text
// format.

#include <cstdint>
#include <memory>
#include <ostream>
#include <string>
#include <vector>

#include "depcache/v1/cache.grpc.pb.h"
#include "gmock/gmock.h"
#include "google/protobuf/text_format.h"
#include "gtest/gtest.h"
#include "tests/support/server_process.h"

namespace grpc {
inline void PrintTo(const Status& status, std::ostream* out) {
  *out << "status " << status.error_code() << ": " << status.error_message();
}
}  // namespace grpc

namespace depcache::test {

using Stub = v1::CacheService::Stub;
using Strings = std::vector<std::string>;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

template <typename Message>
Message Proto(const std::string& text) {
  Message message;
  EXPECT_TRUE(google::protobuf::TextFormat::ParseFromString(text, &message))
      << text;
  return message;
}

MATCHER_P2(FailsWith, code, text, "") {
  return arg.error_code() == code &&
         arg.error_message().find(text) != std::string::npos;
}

// Has a deadline, so that a hang fails one test.
struct CallContext : grpc::ClientContext {
  explicit CallContext(const Strings& authorization = {}) {
    for (const std::string& value : authorization)
      AddMetadata("authorization", value);
    set_deadline(std::chrono::system_clock::now() + std::chrono::minutes(2));
  }
};

class PipelineStream {
 public:
  explicit PipelineStream(Stub& stub, const Strings& authorization = {})
      : context_(authorization), stream_(stub.Pipeline(&context_)) {}

  bool Write(const v1::PipelineRequest& request) {
    return stream_->Write(request);
  }
  void Send(const std::string& text) {
    EXPECT_TRUE(Write(Proto<v1::PipelineRequest>(text)));
  }
  v1::PipelineResponse Receive();
  // Expects no further response.
  grpc::Status Finish();
  void CloseWrites() {
    stream_->WritesDone();
    closed_ = true;
  }
  void Cancel() { context_.TryCancel(); }

 private:
  CallContext context_;
  std::unique_ptr<
      grpc::ClientReaderWriter<v1::PipelineRequest, v1::PipelineResponse>>
      stream_;
  bool closed_ = false;
};

class ClientTest : public ::testing::Test {
 protected:
  template <typename Request, typename Response>
  using Rpc = grpc::Status (Stub::*)(grpc::ClientContext*, const Request&,
                                     Response*);

  virtual Stub& stub() = 0;

  // Expects success.
  template <typename Request, typename Response>
  Response Call(Rpc<Request, Response> rpc, const Request& request) {
    CallContext context(authorization_);
    Response response;
    const grpc::Status status = (stub().*rpc)(&context, request, &response);
    EXPECT_TRUE(status.ok()) << status.error_message();
    return response;
  }
  template <typename Request, typename Response>
  Response Call(Rpc<Request, Response> rpc, const std::string& text) {
    return Call(rpc, Proto<Request>(text));
  }

  template <typename Request, typename Response>
  grpc::Status Try(Rpc<Request, Response> rpc, const Request& request) {
    CallContext context(authorization_);
    Response response;
    return (stub().*rpc)(&context, request, &response);
  }
  template <typename Request, typename Response>
  grpc::Status Try(Rpc<Request, Response> rpc, const std::string& text) {
    return Try(rpc, Proto<Request>(text));
  }

  // Expects STORED. `fields` are further fields of the request.
  int64_t Set(const std::string& key, const std::string& value = "v",
              const std::string& fields = "");
  v1::GetResponse Get(const std::string& key);
  // Those of `keys` that hit.
  Strings Live(const Strings& keys);
  int64_t TagVersion(const std::string& tag);
  Strings Query(const std::string& text);
  v1::GetStatsResponse Stats() { return Call(&Stub::GetStats, ""); }

  // Writes several times the memory limit, reading `hot` all the while so that
  // everything else is evicted.
  void ApplyMemoryPressure(const Strings& hot = {});

  // What each call sends as "authorization".
  Strings authorization_;
};

// Against the real binary.
class ServerTest : public ClientTest {
 protected:
  void SetUp() override { Start(); }
  void TearDown() override;
  Stub& stub() override { return server_.stub(); }

  // Under test_wrapped.py, adds metrics, TLS, a token and a cluster of one.
  void Start(const Strings& flags = {});

  ServerProcess server_;
};

// `text`, `count` times, with "#" replaced by 0, 1, 2 and so on.
std::string Repeat(int count, const std::string& text);

}  // namespace depcache::test

#endif  // DEPCACHE_TESTS_E2E_CLIENT_H_
