// Hit ratios on a trace, replayed as get-or-set.

#include <algorithm>
#include <functional>
#include <list>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "tests/bench/measure/measurements.h"
#include "tests/bench/measure/own_server.h"
#include "tests/bench/measure/peer.h"
#include "tests/bench/measure/workload.h"
#include "tests/bench/report.h"
#include "tests/bench/trace.h"
#include "tests/bench/verifier.h"

namespace depcache::bench {
namespace {

using TraceKeys = std::vector<uint32_t>;
// Stores `fills`, then reads `reads`, in order. Gives the keys that missed.
using Exchange = std::function<absl::StatusOr<TraceKeys>(
    const TraceKeys& fills, const TraceKeys& reads)>;

struct Sizing {
  int64_t capacity = 0;
  int64_t memory = 0;
  size_t value_bytes = 0;
};

struct Outcome {
  double hit_percent = 0;
  int64_t items = 0;
};

// Values with which about `capacity` items fill `memory`.
Sizing SizeFor(int64_t capacity, int64_t memory) {
  constexpr int64_t kAroundValue = 72;
  return {capacity, memory,
          static_cast<size_t>(memory / capacity - kAroundValue)};
}

double HitPercent(size_t misses, const TraceKeys& trace) {
  return 100 * static_cast<double>(trace.size() - misses) /
         static_cast<double>(trace.size());
}

double LruHitPercent(const TraceKeys& trace, size_t capacity) {
  std::list<uint32_t> order;
  absl::flat_hash_map<uint32_t, std::list<uint32_t>::iterator> places;
  size_t misses = 0;
  for (const uint32_t key : trace) {
    if (const auto place = places.find(key); place != places.end()) {
      order.splice(order.begin(), order, place->second);
      continue;
    }
    ++misses;
    places[key] = order.insert(order.begin(), key);
    if (order.size() <= capacity) continue;
    places.erase(order.back());
    order.pop_back();
  }
  return HitPercent(misses, trace);
}

// Reads a window of the trace at a time, 4% of the cache's size. A key's
// repeats in a window wait for the next exchange, so its fill lands first.
absl::StatusOr<double> GetOrSet(const TraceKeys& trace, int64_t capacity,
                                const Exchange& exchange) {
  const size_t window = std::max<int64_t>(1, capacity / 25);
  Progress progress("replaying", std::ssize(trace));
  TraceKeys fills;
  TraceKeys repeats;
  absl::flat_hash_set<uint32_t> seen;
  size_t misses = 0;
  for (size_t next = 0; next < trace.size() || !repeats.empty();) {
    TraceKeys reads = std::exchange(repeats, {});
    seen.clear();
    for (const size_t end = std::min(trace.size(), next + window); next < end;
         ++next) {
      (seen.insert(trace[next]).second ? reads : repeats)
          .push_back(trace[next]);
    }
    auto missed = exchange(fills, reads);
    DEPCACHE_RETURN_IF_ERROR(missed.status());
    fills = *std::move(missed);
    misses += fills.size();
    progress.Update(static_cast<int64_t>(next));
  }
  return HitPercent(misses, trace);
}

absl::StatusOr<TraceKeys> ExchangeWithUs(Connection& connection,
                                         size_t value_bytes,
                                         const TraceKeys& fills,
                                         const TraceKeys& reads) {
  TraceKeys missed;
  bool sent = false;
  const auto produce = [&](v1::PipelineRequest& request) {
    if (std::exchange(sent, true)) return;
    for (const uint32_t key : fills) {
      v1::SetRequest& set = *request.add_operations()->mutable_set();
      set.set_key(ItemKey(key));
      set.set_value(ItemValue(set.key(), value_bytes));
    }
    auto& batch = *request.add_operations()->mutable_batch_get();
    for (const uint32_t key : reads) batch.add_keys(ItemKey(key));
  };
  const auto consume = [&](const v1::Operation& operation,
                           const v1::OperationResult& result) {
    if (operation.has_set()) return CheckStored(operation.set(), result.set());
    const v1::BatchGetRequest& batch = operation.batch_get();
    DEPCACHE_RETURN_IF_ERROR(CheckComplete(batch, result.batch_get()));
    for (int i = 0; i < batch.keys_size(); ++i) {
      const v1::GetResponse& answer = result.batch_get().results(i);
      if (answer.found()) {
        DEPCACHE_RETURN_IF_ERROR(CheckItem(batch.keys(i), answer, value_bytes));
      } else {
        missed.push_back(reads[i]);
      }
    }
    return absl::OkStatus();
  };
  DEPCACHE_RETURN_IF_ERROR(connection.Run(1, produce, consume));
  return missed;
}

// memcached refuses a store while its LRU thread is behind with making room.
// That is not its eviction policy, so the store is tried again.
absl::Status FillMemcached(Peer& peer, size_t value_bytes, TraceKeys fills) {
  constexpr double kPatienceSeconds = 10;
  for (const Stopwatch waited; !fills.empty();) {
    std::string commands;
    for (const uint32_t key : fills) {
      commands += MemcachedSet(ItemKey(key), value_bytes);
    }
    DEPCACHE_RETURN_IF_ERROR(peer.Send(commands));
    for (const uint32_t key : std::exchange(fills, {})) {
      const auto reply = peer.ReadLine();
      DEPCACHE_RETURN_IF_ERROR(reply.status());
      if (*reply == "STORED") continue;
      if (!reply->starts_with("SERVER_ERROR out of memory") ||
          waited.Seconds() > kPatienceSeconds) {
        return WrongAnswer(ItemKey(key), "was refused by memcached: " +
                                             storage::Quote(*reply));
      }
      fills.push_back(key);
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<TraceKeys> ExchangeWithMemcached(Peer& peer, size_t value_bytes,
                                                const TraceKeys& fills,
                                                const TraceKeys& reads) {
  DEPCACHE_RETURN_IF_ERROR(FillMemcached(peer, value_bytes, fills));
  std::string commands;
  for (const uint32_t key : reads) {
    absl::StrAppend(&commands, "get ", ItemKey(key), "\r\n");
  }
  DEPCACHE_RETURN_IF_ERROR(peer.Send(commands));
  TraceKeys missed;
  for (const uint32_t key : reads) {
    const auto header = peer.ReadLine();
    DEPCACHE_RETURN_IF_ERROR(header.status());
    if (*header == "END") {
      missed.push_back(key);
      continue;
    }
    const auto value = peer.ReadLine();
    DEPCACHE_RETURN_IF_ERROR(value.status());
    if (!IsItemValue(*value, ItemKey(key), value_bytes)) {
      return WrongAnswer(ItemKey(key), "has the wrong value in memcached");
    }
    DEPCACHE_RETURN_IF_ERROR(peer.Expect("END\r\n"));
  }
  return missed;
}

// The count is the highest that was seen, which favours LRU.
absl::StatusOr<Outcome> OurOutcome(MeasureOptions options,
                                   const TraceKeys& trace,
                                   const Sizing& sizing) {
  constexpr int kExchangesPerCount = 50;
  options.memory = absl::StrCat(sizing.memory);
  OwnServer server;
  DEPCACHE_RETURN_IF_ERROR(server.Start(options));
  int64_t items = 0;
  const auto count = [&] {
    const auto stats = server.connection().Stats();
    if (stats.ok()) items = std::max(items, stats->items());
    return stats.status();
  };
  int64_t exchanges = 0;
  const auto percent = GetOrSet(
      trace, sizing.capacity,
      [&](const auto& fills, const auto& reads) -> absl::StatusOr<TraceKeys> {
        if (++exchanges % kExchangesPerCount == 0) {
          DEPCACHE_RETURN_IF_ERROR(count());
        }
        return ExchangeWithUs(server.connection(), sizing.value_bytes, fills,
                              reads);
      });
  DEPCACHE_RETURN_IF_ERROR(percent.status());
  DEPCACHE_RETURN_IF_ERROR(count());
  return Outcome{*percent, items};
}

absl::StatusOr<Outcome> MemcachedOutcome(const TraceKeys& trace,
                                         const Sizing& sizing) {
  Peer peer;
  DEPCACHE_RETURN_IF_ERROR(peer.StartMemcached(sizing.memory >> 20));
  const auto percent =
      GetOrSet(trace, sizing.capacity,
               std::bind_front(ExchangeWithMemcached, std::ref(peer),
                               sizing.value_bytes));
  DEPCACHE_RETURN_IF_ERROR(percent.status());
  const auto items = peer.MemcachedStat("curr_items");
  DEPCACHE_RETURN_IF_ERROR(items.status());
  return Outcome{*percent, *items};
}

}  // namespace

Figures HitRatio(const MeasureOptions& options) {
  // Small values keep the runs against LRU short. memcached needs enough of its
  // 1 MiB pages for their rounding not to matter.
  constexpr int64_t kLruBytesPerItem = 256;
  constexpr int64_t kSharedMemory = 20 << 20;
  const auto trace = ReadTrace(options.trace);
  DEPCACHE_RETURN_IF_ERROR(trace.status());

  std::vector<Figure> figures;
  for (const int64_t capacity : options.capacities) {
    const int64_t memory =
        std::max<int64_t>(capacity * kLruBytesPerItem, 1 << 20);
    const auto ours = OurOutcome(options, *trace, SizeFor(capacity, memory));
    DEPCACHE_RETURN_IF_ERROR(ours.status());
    figures.push_back(
        {absl::StrCat("hit ratio at ", FormatCount(ours->items), " items"),
         ours->hit_percent, "%", LruHitPercent(*trace, ours->items),
         "exact LRU", ">=1"});
  }

  const Sizing sizing =
      SizeFor(std::ranges::max(options.capacities), kSharedMemory);
  const auto ours = OurOutcome(options, *trace, sizing);
  DEPCACHE_RETURN_IF_ERROR(ours.status());
  const auto theirs = MemcachedOutcome(*trace, sizing);
  DEPCACHE_RETURN_IF_ERROR(theirs.status());
  const std::string where = absl::StrCat(" in ", kSharedMemory >> 20, " MiB, ",
                                         sizing.value_bytes, "-byte values");
  figures.push_back({"hit ratio" + where, ours->hit_percent, "%",
                     theirs->hit_percent, "memcached", ">=1"});
  figures.push_back({"items held" + where, static_cast<double>(ours->items),
                     "items", static_cast<double>(theirs->items), "memcached"});
  return figures;
}

}  // namespace depcache::bench
