#include "tests/bench/load/load.h"

#define XXH_INLINE_ALL
#include <unistd.h>
#include <xxhash.h>

#include <algorithm>
#include <ctime>
#include <functional>
#include <iostream>
#include <map>
#include <string>
#include <thread>

#include "absl/flags/flag.h"
#include "absl/strings/str_format.h"
#include "common/status_macros.h"
#include "tests/bench/load/driver.h"
#include "tests/bench/load/shop_traffic.h"
#include "tests/bench/load/workload.h"

ABSL_FLAG(uint16_t, port, 0, "The server's port on 127.0.0.1");
ABSL_FLAG(int, pid, 0, "The server's process, whose CPU time is read");
ABSL_FLAG(std::string, protocol, "", "pipeline, get, memcached or redis");
ABSL_FLAG(std::string, work, "read", "read, fixed, write, mix or shop");
ABSL_FLAG(std::string, tags, "none", "none, server or versions");
ABSL_FLAG(uint32_t, batch, 1, "Keys per request");
ABSL_FLAG(uint32_t, connections, 32, "1 to 32");
ABSL_FLAG(bool, zipf, false, "Zipf keys in place of uniform ones");
ABSL_FLAG(std::string, slots, "",
          "For a member of a cluster, a 1 or a 0 for each slot: whether to use "
          "its keys");

namespace depcache::bench::load {
namespace {

using Seconds = std::chrono::duration<double>;

Clock::duration FromSeconds(double seconds) {
  return std::chrono::duration_cast<Clock::duration>(Seconds(seconds));
}

// User and system time of all threads.
double CpuSeconds(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return static_cast<double>(time.tv_sec) +
         static_cast<double>(time.tv_nsec) * 1e-9;
}

// Waits up to 2 s for the server to fall idle, so that work which it put off
// counts against the run that caused it.
double SettledCpuSeconds(clockid_t clock) {
  double cpu = CpuSeconds(clock);
  for (int i = 0; i < 100; ++i) {
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
    const double before = std::exchange(cpu, CpuSeconds(clock));
    if (cpu - before < 0.001) break;
  }
  return cpu;
}

absl::Status MeasureCpu(const Traffic& traffic, clockid_t server,
                        const std::function<absl::Status()>& run) {
  const Counts before = traffic.counts();
  const double cpu_before = SettledCpuSeconds(server);
  const Clock::time_point start = Clock::now();
  DEPCACHE_RETURN_IF_ERROR(run());
  const double elapsed = Seconds(Clock::now() - start).count();
  const double busy = CpuSeconds(server) - cpu_before;
  const auto count = [&](uint64_t Counts::* field) {
    return traffic.counts().*field - before.*field;
  };
  std::cout << absl::StrFormat(
      R"({"seconds": %.9f, "busy_seconds": %.9f, "cpu_seconds": %.9f, )"
      R"("reads": %d, "hits": %d, "stale_hits": %d, "writes": %d, )"
      R"("invalidations": %d, "refused_writes": %d, "keys_read": %d, )"
      R"("round_trips": %d})",
      elapsed, busy, SettledCpuSeconds(server) - cpu_before,
      count(&Counts::reads), count(&Counts::hits), count(&Counts::stale_hits),
      count(&Counts::writes), count(&Counts::invalidations),
      count(&Counts::refused_writes), count(&Counts::keys_read),
      count(&Counts::round_trips));
  return absl::OkStatus();
}

absl::Status MeasureLatency(Driver& driver, double seconds, double rate,
                            std::vector<Clock::duration>& latencies) {
  DEPCACHE_RETURN_IF_ERROR(
      driver.RunOpenLoop(1 + static_cast<size_t>(seconds * rate),
                         FromSeconds(1 / rate), latencies));
  std::ranges::sort(latencies);
  const auto at = [&](size_t per_mille) {
    return Seconds(latencies[latencies.size() * per_mille / 1000]).count();
  };
  std::cout << absl::StrFormat(R"({"p50": %.9f, "p99": %.9f, "p999": %.9f})",
                               at(500), at(990), at(999));
  return absl::OkStatus();
}

absl::Status Obey(Driver& driver, Traffic& traffic, clockid_t server) {
  auto* const shop = dynamic_cast<ShopTraffic*>(&traffic);
  std::vector<Clock::duration> latencies;
  for (std::string command; std::cin >> command;) {
    double seconds = 0;
    double rate = 0;
    uint64_t count = 0;
    uint32_t users = 0;
    if (command == "settle" || command == "load") {
      if (command == "load") DEPCACHE_RETURN_IF_ERROR(driver.Load());
      SettledCpuSeconds(server);
      std::cout << "{}";
    } else if (command == "closed" && std::cin >> seconds) {
      DEPCACHE_RETURN_IF_ERROR(MeasureCpu(traffic, server, [&] {
        const Clock::time_point end = Clock::now() + FromSeconds(seconds);
        return driver.RunClosedLoop([&] { return Clock::now() >= end; });
      }));
    } else if (command == "lone" && std::cin >> count >> seconds) {
      DEPCACHE_RETURN_IF_ERROR(MeasureCpu(traffic, server, [&] {
        return driver.RunLone(count, FromSeconds(seconds));
      }));
    } else if (command == "views" && std::cin >> count >> users &&
               shop != nullptr && users > 0) {
      shop->set_users(users);
      const uint64_t end = shop->counts().reads + count;
      DEPCACHE_RETURN_IF_ERROR(MeasureCpu(traffic, server, [&] {
        return driver.RunClosedLoop(
            [&] { return shop->counts().reads >= end; });
      }));
    } else if (command == "open" && std::cin >> seconds >> rate &&
               seconds >= 0 && rate > 0) {
      DEPCACHE_RETURN_IF_ERROR(
          MeasureLatency(driver, seconds, rate, latencies));
    } else {
      return absl::InvalidArgumentError("a wrong command; load.h lists them");
    }
    std::cout << '\n' << std::flush;
    DEPCACHE_RETURN_IF_ERROR(driver.AwaitInput(STDIN_FILENO));
  }
  return absl::OkStatus();
}

std::unique_ptr<Codec> CodecFor(const std::string& protocol,
                                std::optional<Tags> tags, bool shop) {
  if (protocol == "redis" && shop) return NewRedisShopCodec();
  if (protocol == "pipeline") return NewPipelineCodec(tags);
  if (protocol == "get") return NewGetCodec();
  if (protocol == "memcached") return NewMemcachedCodec();
  if (protocol == "redis") return NewRedisCodec(tags);
  return nullptr;
}

// As a client routes; see GetSlotsResponse. No item's key has braces.
std::vector<Key> ItemsIn(const std::string& slots, uint32_t items) {
  std::vector<Key> found;
  for (Key item = 0; item < items && !slots.empty(); ++item) {
    const std::string key = ItemKey(item);
    const uint64_t hash = XXH3_64bits(key.data(), key.size());
    if (slots[hash % slots.size()] == '1') found.push_back(item);
  }
  return found;
}

// Null if a flag is out of range.
std::unique_ptr<Traffic> TrafficFor(uint32_t items) {
  const std::map<std::string, Work> works = {{"read", Work::kRead},
                                             {"fixed", Work::kFixed},
                                             {"write", Work::kWrite},
                                             {"mix", Work::kMix}};
  const std::string work = absl::GetFlag(FLAGS_work);
  const std::string tags = absl::GetFlag(FLAGS_tags);
  const uint32_t batch = absl::GetFlag(FLAGS_batch);
  const bool zipf = absl::GetFlag(FLAGS_zipf);
  if (items < 1000 || batch == 0) return nullptr;
  if (work == "shop") {
    return std::make_unique<ShopTraffic>(items, zipf, tags == "versions");
  }
  if (!works.contains(work)) return nullptr;
  return std::make_unique<Workload>(WorkloadOptions{
      .work = works.at(work),
      .items = items,
      .batch = batch,
      .zipf = zipf,
      .version_keys = tags == "versions",
      .allow_stale =
          absl::GetFlag(FLAGS_protocol) == "redis" && tags == "server",
      .only = ItemsIn(absl::GetFlag(FLAGS_slots), items)});
}

}  // namespace

absl::Status RunLoad(uint32_t items) {
  const std::string protocol = absl::GetFlag(FLAGS_protocol);
  const uint32_t connections = absl::GetFlag(FLAGS_connections);
  const std::unique_ptr<Traffic> traffic = TrafficFor(items);
  const std::unique_ptr<Codec> codec = CodecFor(
      protocol,
      absl::GetFlag(FLAGS_tags) == "server" ? std::optional(Tags(items))
                                            : std::nullopt,
      absl::GetFlag(FLAGS_work) == "shop");
  if (codec == nullptr || traffic == nullptr || connections == 0 ||
      connections > kInFlight) {
    return absl::InvalidArgumentError("a flag is out of range; see --helpfull");
  }
  clockid_t server = 0;
  if (const int error = clock_getcpuclockid(absl::GetFlag(FLAGS_pid), &server);
      error != 0) {
    return absl::ErrnoToStatus(error, "cannot read the server's CPU time");
  }

  Driver driver(*traffic);
  DEPCACHE_RETURN_IF_ERROR(driver.Connect(
      absl::GetFlag(FLAGS_port), connections, [&](OnReply on_reply) {
        return protocol == "pipeline" || protocol == "get"
                   ? NewGrpcSession(*codec, protocol == "pipeline",
                                    std::move(on_reply))
                   : NewTextSession(*codec, std::move(on_reply));
      }));
  return Obey(driver, *traffic, server);
}

}  // namespace depcache::bench::load
