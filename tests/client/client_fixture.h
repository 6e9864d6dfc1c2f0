#ifndef DEPCACHE_TESTS_CLIENT_CLIENT_FIXTURE_H_
#define DEPCACHE_TESTS_CLIENT_CLIENT_FIXTURE_H_

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "depcache/client.h"
#include "depcache/v1/cache.pb.h"
#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/support/server_process.h"

namespace depcache::test {

using std::chrono::milliseconds;
using std::chrono::seconds;
using ::testing::ElementsAre;
using ::testing::HasSubstr;

// Time passes only by sleeping.
struct SleepLog final : Clock {
  std::chrono::steady_clock::time_point Now() override { return now; }
  void Sleep(Duration duration) override {
    now += duration;
    sleeps.push_back(duration);
    if (on_sleep) on_sleep();
  }

  std::chrono::steady_clock::time_point now;
  std::vector<Duration> sleeps;
  std::function<void()> on_sleep;
};

// Reads `key`, and tells whether a copy answered.
inline bool IsNearHit(Client& client, const std::string& key) {
  const int64_t before = client.GetNearCounters().hits;
  return client.Get(key).ok() && client.GetNearCounters().hits > before;
}

inline bool GetsCopy(Client& client, const std::string& key) {
  return Eventually([&] { return IsNearHit(client, key); });
}

// A real server, and a client of it.
class ClientFixture : public ::testing::Test {
 protected:
  void SetUp() override {
    ASSERT_EQ(server_.Start(), absl::OkStatus());
    client_ = NewClient();
  }

  std::unique_ptr<Client> NewClient(ClientOptions options = {}) {
    options.address = server_.address();
    options.timeout = seconds(30);
    return Client::Create(std::move(options)).value();
  }

  // The key's value, or "(miss)".
  std::string Value(const std::string& key) {
    const GetResult result = client_->Get(key).value();
    return result.found ? result.value : "(miss)";
  }

  void Store(const std::string& key, const std::string& value,
             const SetOptions& options = {}) {
    ASSERT_TRUE(client_->Set(key, value, options).value().stored());
  }

  ServerProcess server_;
  std::unique_ptr<Client> client_;
};

}  // namespace depcache::test

#endif  // DEPCACHE_TESTS_CLIENT_CLIENT_FIXTURE_H_
