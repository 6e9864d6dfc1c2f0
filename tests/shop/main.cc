// depcache-shop: runs a shop against a server of its own. It prints a line for
// each interval, and fails on a wrong answer or on drift.

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <iostream>
#include <string>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "common/status_macros.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"
#include "tests/shop/drift.h"
#include "tests/shop/shop.h"

ABSL_FLAG(int, seconds, 600, "How long to run, if the machine keeps up");
ABSL_FLAG(int, rate, 1500, "Visits a second; each makes several calls");
ABSL_FLAG(uint64_t, seed, 1, "Of the visitors' choices");
ABSL_FLAG(std::string, memory, "32MiB", "For depcached");

namespace depcache::shop {
namespace {

constexpr int kIntervalSeconds = 10;
// Longer than any TTL or fill.
constexpr size_t kWarmUpIntervals = 6;
constexpr double kMebibyte = 1 << 20;

struct Reading {
  Counts counts;
  int64_t calls = 0;
  v1::GetStatsResponse stats;
};

void PrintHeader() {
  absl::PrintF("%7s %8s %6s %11s %12s %7s %7s %8s %6s %8s %18s\n", "seconds",
               "calls", "hit %", "CPU us/call", "resident MiB", "items",
               "ghosts", "evicted", "stale", "restored", "slow fills refused");
}

Interval Report(double seconds, const Reading& from, const Reading& to) {
  const auto grown = [&](int64_t Counts::* count) {
    return to.counts.*count - from.counts.*count;
  };
  const int64_t calls = to.calls - from.calls;
  const Interval interval{
      .hit_percent = 100.0 * static_cast<double>(grown(&Counts::hits)) /
                     static_cast<double>(grown(&Counts::reads)),
      .cpu_micros_per_call = 1e6 * bench::CpuSeconds(from.stats, to.stats) /
                             static_cast<double>(calls),
      .resident_mebibytes =
          static_cast<double>(to.stats.resident_bytes()) / kMebibyte};
  absl::PrintF(
      "%7.0f %8d %6.1f %11.1f %12.1f %7d %7d %8d %6d %8d %11d of %3d\n",
      seconds, calls, interval.hit_percent, interval.cpu_micros_per_call,
      interval.resident_mebibytes, to.stats.items(), to.stats.evicted_records(),
      to.stats.evictions() - from.stats.evictions(), grown(&Counts::stale_hits),
      grown(&Counts::restored), grown(&Counts::slow_fills_refused),
      grown(&Counts::slow_fills));
  std::fflush(stdout);
  return interval;
}

absl::Status Judge(std::span<const Interval> intervals) {
  constexpr size_t kNeeded = kWarmUpIntervals + kFewestIntervals;
  if (intervals.size() < kNeeded) {
    absl::PrintF("every answer was right; judging drift takes %d seconds\n",
                 kNeeded * kIntervalSeconds);
    return absl::OkStatus();
  }
  const std::vector<std::string> drifts =
      FindDrift(intervals.subspan(kWarmUpIntervals));
  if (!drifts.empty())
    return absl::InternalError(absl::StrJoin(drifts, ", and "));
  absl::PrintF("every answer was right, and nothing drifted\n");
  return absl::OkStatus();
}

absl::Status RunShop(int seconds, int rate) {
  if (seconds < 1 || rate < 1)
    return absl::InvalidArgumentError(
        "--seconds and --rate must be at least 1");
  bench::OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(
      server.Start({.memory = absl::GetFlag(FLAGS_memory)}));
  Session session(server.connection(), nullptr);
  Shop shop(session, absl::GetFlag(FLAGS_seed), std::chrono::seconds(30));

  PrintHeader();
  const bench::Stopwatch stopwatch;
  std::vector<Interval> intervals;
  Reading before;
  for (int done = 0; done < seconds; done += kIntervalSeconds) {
    DEPCACHE_RETURN_IF_ERROR(shop.Run(
        int64_t{rate} * std::min(kIntervalSeconds, seconds - done), rate));
    const auto stats = server.connection().Stats();
    DEPCACHE_RETURN_IF_ERROR(stats.status());
    const Reading now{shop.counts(), session.calls(), *stats};
    intervals.push_back(Report(stopwatch.Seconds(), before, now));
    before = now;
  }
  DEPCACHE_RETURN_IF_ERROR(server.Stop());
  return Judge(intervals);
}

}  // namespace
}  // namespace depcache::shop

int main(int argc, char** argv) {
  const absl::Status status =
      absl::ParseCommandLine(argc, argv).size() > 1
          ? absl::InvalidArgumentError("only options are taken; see --helpfull")
          : depcache::shop::RunShop(absl::GetFlag(FLAGS_seconds),
                                    absl::GetFlag(FLAGS_rate));
  if (status.ok()) return EXIT_SUCCESS;
  std::cerr << "depcache-shop: " << status.message() << '\n';
  return EXIT_FAILURE;
}
