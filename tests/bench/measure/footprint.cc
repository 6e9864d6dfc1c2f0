// Resident bytes per item: how much a fresh process grows as it is loaded.

#include <algorithm>
#include <functional>
#include <initializer_list>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/measure/measurements.h"
#include "tests/bench/measure/own_server.h"
#include "tests/bench/measure/peer.h"
#include "tests/bench/measure/workload.h"
#include "tests/bench/operations.h"
#include "tests/bench/report.h"

namespace depcache::bench {
namespace {

struct Growth {
  double idle_mebibytes = 0;
  double bytes_per_item = 0;
};

absl::StatusOr<Growth> MeasureGrowth(
    pid_t pid, int64_t items, const std::function<absl::Status()>& load) {
  const auto idle = ProcessBytes(pid, "VmRSS");
  DEPCACHE_RETURN_IF_ERROR(idle.status());
  DEPCACHE_RETURN_IF_ERROR(load());
  const auto loaded = ProcessBytes(pid, "VmRSS");
  DEPCACHE_RETURN_IF_ERROR(loaded.status());
  return Growth{*idle / kMebibyte,
                (*loaded - *idle) / static_cast<double>(items)};
}

absl::StatusOr<Growth> OurGrowth(const MeasureOptions& options, bool tagged) {
  OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(server.Start(options));
  auto growth = MeasureGrowth(server.pid(), options.items, [&] {
    return server.LoadItems(options.items, tagged);
  });
  DEPCACHE_RETURN_IF_ERROR(growth.status());
  DEPCACHE_RETURN_IF_ERROR(
      ExpectAll(server.connection(), options.items, ItemKey, true));
  return growth;
}

// Adds the commands for item `i`, and the replies that they must get.
using Script = void (*)(int64_t i, std::string& commands, std::string& replies);

absl::Status LoadPeer(Peer& peer, int64_t items, Script script) {
  constexpr int64_t kItemsPerWrite = 1000;
  Progress progress("loading the peer", items);
  for (int64_t next = 0; next < items; progress.Update(next)) {
    std::string commands;
    std::string replies;
    const int64_t end = std::min(items, next + kItemsPerWrite);
    for (; next < end; ++next) script(next, commands, replies);
    DEPCACHE_RETURN_IF_ERROR(peer.Send(commands));
    DEPCACHE_RETURN_IF_ERROR(peer.Expect(replies));
  }
  return absl::OkStatus();
}

void StoreInMemcached(int64_t i, std::string& commands, std::string& replies) {
  commands += MemcachedSet(ItemKey(i), kItemValueBytes);
  replies += "STORED\r\n";
}

void AppendRedisCommand(std::initializer_list<absl::string_view> words,
                        std::string& commands) {
  absl::StrAppend(&commands, "*", words.size(), "\r\n");
  for (const absl::string_view word : words) {
    absl::StrAppend(&commands, "$", word.size(), "\r\n", word, "\r\n");
  }
}

void StoreInRedis(int64_t i, std::string& commands, std::string& replies) {
  const std::string key = ItemKey(i);
  AppendRedisCommand({"SET", key, ItemValue(key)}, commands);
  replies += "+OK\r\n";
  for (const std::string& tag : SharedTags(i)) {
    AppendRedisCommand({"SADD", tag, key}, commands);
    replies += ":1\r\n";
  }
}

absl::StatusOr<Growth> MemcachedGrowth(int64_t items) {
  Peer peer;
  DEPCACHE_RETURN_IF_ERROR(peer.StartMemcached(RoomyMebibytes(items)));
  // Its answer shows that it has finished starting.
  DEPCACHE_RETURN_IF_ERROR(peer.MemcachedStat("curr_items").status());
  auto growth = MeasureGrowth(peer.pid(), items, [&] {
    return LoadPeer(peer, items, StoreInMemcached);
  });
  DEPCACHE_RETURN_IF_ERROR(growth.status());
  const auto held = peer.MemcachedStat("curr_items");
  DEPCACHE_RETURN_IF_ERROR(held.status());
  if (*held == items) return growth;
  return absl::DataLossError(
      absl::StrCat("memcached holds ", *held, " of ", items, " items"));
}

absl::StatusOr<Growth> RedisGrowth(int64_t items) {
  Peer peer;
  DEPCACHE_RETURN_IF_ERROR(peer.StartRedis());
  DEPCACHE_RETURN_IF_ERROR(peer.Send("PING\r\n"));
  DEPCACHE_RETURN_IF_ERROR(peer.Expect("+PONG\r\n"));
  return MeasureGrowth(peer.pid(), items,
                       [&] { return LoadPeer(peer, items, StoreInRedis); });
}

}  // namespace

Figures Footprint(const MeasureOptions& options) {
  const auto untagged = OurGrowth(options, false);
  DEPCACHE_RETURN_IF_ERROR(untagged.status());
  const auto memcached = MemcachedGrowth(options.items);
  DEPCACHE_RETURN_IF_ERROR(memcached.status());
  const auto tagged = OurGrowth(options, true);
  DEPCACHE_RETURN_IF_ERROR(tagged.status());
  const auto redis = RedisGrowth(options.items);
  DEPCACHE_RETURN_IF_ERROR(redis.status());
  return std::vector<Figure>{
      {"resident bytes per item, untagged", untagged->bytes_per_item, "bytes",
       memcached->bytes_per_item, "memcached", "<=0.9"},
      {"resident bytes per item, 3 shared tags", tagged->bytes_per_item,
       "bytes", redis->bytes_per_item, "Redis with tag sets", "<=0.5"},
      {"idle resident memory, against memcached", untagged->idle_mebibytes,
       "MiB", memcached->idle_mebibytes, "memcached"},
      {"idle resident memory, against Redis", tagged->idle_mebibytes, "MiB",
       redis->idle_mebibytes, "Redis"}};
}

}  // namespace depcache::bench
