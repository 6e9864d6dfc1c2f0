#include "tests/bench/load/load.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <ctime>
#include <iostream>
#include <map>
#include <string>
#include <thread>

#include "absl/flags/flag.h"
#include "absl/strings/str_format.h"
#include "common/status_macros.h"
#include "tests/bench/load/driver.h"

ABSL_FLAG(uint16_t, port, 0, "The server's port on 127.0.0.1");
ABSL_FLAG(int, pid, 0, "The server's process, whose CPU time is read");
ABSL_FLAG(std::string, protocol, "", "pipeline, get, memcached or redis");
ABSL_FLAG(std::string, work, "read", "read, fixed, write or mix");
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

absl::Status MeasureCpu(Driver& driver, Workload& workload, clockid_t server,
                        double seconds) {
  workload.TakeCounts();
  const double cpu_before = SettledCpuSeconds(server);
  const Clock::time_point start = Clock::now();
  DEPCACHE_RETURN_IF_ERROR(driver.RunClosedLoop(FromSeconds(seconds)));
  const double elapsed = Seconds(Clock::now() - start).count();
  const double busy = CpuSeconds(server) - cpu_before;
  const Counts counts = workload.TakeCounts();
  std::cout << absl::StrFormat(
      R"({"seconds": %.9f, "busy_seconds": %.9f, "cpu_seconds": %.9f, )"
      R"("reads": %d, "hits": %d, "stale_hits": %d, "writes": %d, )"
      R"("invalidations": %d})",
      elapsed, busy, SettledCpuSeconds(server) - cpu_before, counts.reads,
      counts.hits, counts.stale_hits, counts.writes, counts.invalidations);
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

absl::Status Obey(Driver& driver, Workload& workload, clockid_t server) {
  std::vector<Clock::duration> latencies;
  for (std::string command; std::cin >> command;) {
    double seconds = 0;
    double rate = 0;
    if (command == "settle" || command == "load") {
      if (command == "load") DEPCACHE_RETURN_IF_ERROR(driver.Load());
      SettledCpuSeconds(server);
      std::cout << "{}";
    } else if (command == "closed" && std::cin >> seconds) {
      DEPCACHE_RETURN_IF_ERROR(MeasureCpu(driver, workload, server, seconds));
    } else if (command == "open" && std::cin >> seconds >> rate &&
               seconds >= 0 && rate > 0) {
      DEPCACHE_RETURN_IF_ERROR(
          MeasureLatency(driver, seconds, rate, latencies));
    } else {
      return absl::InvalidArgumentError(
          "expected settle, load, closed SECONDS or open SECONDS RATE");
    }
    std::cout << '\n' << std::flush;
  }
  return absl::OkStatus();
}

std::unique_ptr<Codec> CodecFor(const std::string& protocol,
                                std::optional<Tags> tags) {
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

}  // namespace

absl::Status RunLoad(uint32_t items) {
  const std::map<std::string, Work> works = {{"read", Work::kRead},
                                             {"fixed", Work::kFixed},
                                             {"write", Work::kWrite},
                                             {"mix", Work::kMix}};
  const auto work = works.find(absl::GetFlag(FLAGS_work));
  const std::string protocol = absl::GetFlag(FLAGS_protocol);
  const std::string tags = absl::GetFlag(FLAGS_tags);
  const uint32_t batch = absl::GetFlag(FLAGS_batch);
  const uint32_t connections = absl::GetFlag(FLAGS_connections);
  const std::unique_ptr<Codec> codec = CodecFor(
      protocol, tags == "server" ? std::optional(Tags(items)) : std::nullopt);
  if (codec == nullptr || work == works.end() || items == 0 || batch == 0 ||
      connections == 0 || connections > kInFlight) {
    return absl::InvalidArgumentError("a flag is out of range; see --helpfull");
  }
  clockid_t server = 0;
  if (const int error = clock_getcpuclockid(absl::GetFlag(FLAGS_pid), &server);
      error != 0) {
    return absl::ErrnoToStatus(error, "cannot read the server's CPU time");
  }

  Workload workload({.work = work->second,
                     .items = items,
                     .batch = batch,
                     .zipf = absl::GetFlag(FLAGS_zipf),
                     .version_keys = tags == "versions",
                     .allow_stale = protocol == "redis" && tags == "server",
                     .only = ItemsIn(absl::GetFlag(FLAGS_slots), items)});
  Driver driver(workload);
  DEPCACHE_RETURN_IF_ERROR(driver.Connect(
      absl::GetFlag(FLAGS_port), connections, [&](OnReply on_reply) {
        return protocol == "pipeline" || protocol == "get"
                   ? NewGrpcSession(*codec, protocol == "pipeline",
                                    std::move(on_reply))
                   : NewTextSession(*codec, std::move(on_reply));
      }));
  return Obey(driver, workload, server);
}

}  // namespace depcache::bench::load
