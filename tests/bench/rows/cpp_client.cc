// Gets and durable invalidations from many threads through one C++ client.

#include <chrono>
#include <memory>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "depcache/client.h"
#include "tests/bench/support/data.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"
#include "tests/bench/support/verifier.h"

namespace depcache::bench::cpp_client {
namespace {

constexpr int kManyCallers = 64;
constexpr int kCallRounds = 3;

absl::StatusOr<std::unique_ptr<Client>> ConnectClient(const OwnServer& server,
                                                      bool batching) {
  auto client = Client::Create({.address = server.address(),
                                .timeout = std::chrono::minutes(1),
                                .batching = batching});
  DEPCACHE_RETURN_IF_ERROR(client.status());
  // Connecting is no part of a sample.
  DEPCACHE_RETURN_IF_ERROR((*client)->Get(ItemKey(0)).status());
  return client;
}

absl::StatusOr<double> GetsPerSecond(const OwnServer& server, bool batching,
                                     const Options& options) {
  // A prime, which scatters the keys.
  constexpr int64_t kStride = 1'000'003;
  const auto client = ConnectClient(server, batching);
  DEPCACHE_RETURN_IF_ERROR(client.status());
  return CallsPerSecond(
      kManyCallers, options.sample_seconds(), [&](int caller, int64_t turn) {
        const std::string key =
            ItemKey((turn * kManyCallers + caller) * kStride % options.items);
        const auto result = (*client)->Get(key);
        if (!result.ok() || StampOf(result->value, ItemOf(key))) {
          return result.status();
        }
        return WrongAnswer(key, "missed, or has the wrong value");
      });
}

absl::StatusOr<double> InvalidationsPerSecond(const OwnServer& server,
                                              int callers,
                                              const Options& options) {
  const auto client = ConnectClient(server, /*batching=*/false);
  DEPCACHE_RETURN_IF_ERROR(client.status());
  std::vector<int64_t> latest(callers);
  return CallsPerSecond(
      callers, options.sample_seconds(), [&](int caller, int64_t turn) {
        const std::string tag =
            absl::StrCat("tag-", (turn * callers + caller) % options.items);
        const auto versions = (*client)->InvalidateTag({tag});
        DEPCACHE_RETURN_IF_ERROR(versions.status());
        if (versions->size() != 1 || versions->front() <= latest[caller]) {
          return WrongAnswer(tag, "did not get a newer version");
        }
        latest[caller] = versions->front();
        return absl::OkStatus();
      });
}

Figures Batching(const Options& options) {
  OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(server.StartPinned(options));
  DEPCACHE_RETURN_IF_ERROR(LoadItems(server.connection(), options.items));
  std::vector<double> batched;
  std::vector<double> unary;
  for (int round = 0; round < kCallRounds; ++round) {
    for (const bool batching : {true, false}) {
      const auto rate = GetsPerSecond(server, batching, options);
      DEPCACHE_RETURN_IF_ERROR(rate.status());
      (batching ? batched : unary).push_back(*rate);
    }
  }
  return std::vector<Figure>{
      {"C++ client, 64 concurrent Gets, automatic batching", Median(batched),
       "Gets/s", Median(unary), "unary calls", ">=3"}};
}

Figures Durable(const Options& options) {
  OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(server.StartPinned(options));
  std::vector<double> alone;
  std::vector<double> together;
  for (int round = 0; round < kCallRounds; ++round) {
    for (const int callers : {1, kManyCallers}) {
      const auto rate = InvalidationsPerSecond(server, callers, options);
      DEPCACHE_RETURN_IF_ERROR(rate.status());
      (callers == 1 ? alone : together).push_back(*rate);
    }
  }
  return std::vector<Figure>{
      {"durable invalidations, 1 caller", Median(alone), "calls/s"},
      {"durable invalidations, 64 callers", Median(together), "calls/s",
       Median(alone), "1 caller"}};
}

Figures Measure(const Options& options) {
  Figures figures = Batching(options);
  DEPCACHE_RETURN_IF_ERROR(figures.status());
  const Figures durable = Durable(options);
  DEPCACHE_RETURN_IF_ERROR(durable.status());
  figures->insert(figures->end(), durable->begin(), durable->end());
  return figures;
}

const Registration kRow(Measure);

}  // namespace
}  // namespace depcache::bench::cpp_client
