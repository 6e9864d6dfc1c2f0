#ifndef DEPCACHE_TESTS_E2E_IN_PROCESS_TEST_H_
#define DEPCACHE_TESTS_E2E_IN_PROCESS_TEST_H_

#include <memory>

#include "service/grpc/server.h"
#include "storage/cache.h"
#include "tests/e2e/client.h"
#include "tests/support/fake_clock.h"
#include "tests/support/temp_dir.h"

namespace depcache::test {

// The server in the test's own process, still over loopback, for tests that
// control its clock or its disk.
class InProcessTest : public ClientTest {
 protected:
  void SetUp() override {
    options_.data_dir = dir_.path();
    options_.clock = &clock_;
    cache_ = storage::Cache::Open(options_).value();
    server_ = service::Server::Start(*cache_,
                                     {.listen = {"127.0.0.1", 0}, .threads = 1})
                  .value();
    stub_ = v1::CacheService::NewStub(Connect(server_->address().ToString()));
  }
  void TearDown() override {
    stub_.reset();
    server_.reset();
    EXPECT_EQ(cache_->Close(), absl::OkStatus());
  }
  Stub& stub() override { return *stub_; }

  TempDir dir_;
  FakeClock clock_;
  storage::Options options_;
  std::unique_ptr<storage::Cache> cache_;
  std::unique_ptr<service::Server> server_;
  std::unique_ptr<Stub> stub_;
};

}  // namespace depcache::test

#endif  // DEPCACHE_TESTS_E2E_IN_PROCESS_TEST_H_
