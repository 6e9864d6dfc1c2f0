#ifndef DEPCACHE_TESTS_HISTORY_HISTORY_FIXTURE_H_
#define DEPCACHE_TESTS_HISTORY_HISTORY_FIXTURE_H_

#include <string>

#include "gtest/gtest.h"
#include "tests/history/checker.h"
#include "tests/history/workload.h"
#include "tests/support/server_process.h"

namespace depcache::history {

// A real server, and a workload aimed at both its ports.
class HistoryTest : public ::testing::Test {
 protected:
  // With `evicting`, memory holds about a quarter of the shared keys.
  void Start(bool evicting = false) {
    ASSERT_EQ(server_.Start(
                  {.flags = {"--memcached-listen", "127.0.0.1:0", "--threads",
                             "3", "--memory", evicting ? "256KiB" : "1GiB"}}),
              absl::OkStatus());
    const std::string log = server_.output();
    const size_t at =
        log.find("127.0.0.1:", log.find("memcached protocol at "));
    ASSERT_NE(at, std::string::npos) << log;
    workload_.client = {
        .grpc = {server_.address()},
        .memcached = {log.substr(
            at, log.find_first_not_of("0123456789.:", at) - at)},
        .timeout = std::chrono::minutes(1),
        .evicting = evicting};
    excuses_.evicting = evicting;
  }

  History RecordSteps(int64_t count) {
    workload_.done = [count](int64_t steps) { return steps >= count; };
    return Record(workload_);
  }

  test::ServerProcess server_;
  Workload workload_;
  Excuses excuses_;
};

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_HISTORY_FIXTURE_H_
