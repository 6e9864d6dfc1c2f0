#include "service/metrics/families.h"

#include <chrono>
#include <string>
#include <string_view>
#include <utility>

#include "service/api/executor.h"
#include "service/base/incidents.h"
#include "service/base/process.h"
#include "service/metrics/connections.h"

namespace depcache::service {
namespace {

using prometheus::MetricType;
using Families = std::vector<prometheus::MetricFamily>;
using Labels = std::vector<prometheus::ClientMetric::Label>;
using Seconds = std::chrono::duration<double>;

// In the order of storage::Cause and storage::MemoryKind.
constexpr auto kCauseLabels =
    std::to_array({"expired", "evicted", "deleted", "overwritten", "tag",
                   "namespace", "flush", "dependency"});
constexpr auto kMemoryLabels =
    std::to_array({"items", "index", "tags", "namespaces", "graph",
                   "dimensions", "leases", "holds"});
static_assert(kCauseLabels.size() == storage::kCauseCount);
static_assert(kMemoryLabels.size() == storage::kMemoryKindCount);

// Adds families, and samples to the latest of them.
class FamilyList {
 public:
  FamilyList& Counter(const char* name, const char* help) {
    return Begin(name, help, MetricType::Counter);
  }
  FamilyList& Gauge(const char* name, const char* help) {
    return Begin(name, help, MetricType::Gauge);
  }
  FamilyList& Distribution(const char* name, const char* help) {
    return Begin(name, help, MetricType::Histogram);
  }

  prometheus::ClientMetric& Sample(Labels labels = {}) {
    prometheus::ClientMetric& sample = families_.back().metric.emplace_back();
    sample.label = std::move(labels);
    return sample;
  }
  FamilyList& Value(auto value, Labels labels = {}) {
    prometheus::ClientMetric& sample = Sample(std::move(labels));
    // The family's type decides which of the two is read.
    sample.counter.value = sample.gauge.value = static_cast<double>(value);
    return *this;
  }

  Families Take() { return std::move(families_); }

 private:
  FamilyList& Begin(const char* name, const char* help, MetricType type) {
    families_.push_back({name, help, type, {}});
    return *this;
  }

  Families families_;
};

void AddActivity(const storage::Stats& stats, FamilyList& list) {
  list.Counter("depcache_hits_total", "Keys read and found, stale or not.")
      .Value(stats.hits);
  list.Counter("depcache_stale_hits_total", "Hits that were stale.")
      .Value(stats.stale_hits);
  list.Counter("depcache_misses_total", "Keys read and not found.")
      .Value(stats.misses);
  list.Counter("depcache_sets_total", "Items stored.").Value(stats.sets);
  list.Counter("depcache_refused_fills_total",
               "Sets refused because their fill token was stale.")
      .Value(stats.refused_fills);
  list.Counter("depcache_invalidations_total",
               "Tags and namespaces invalidated, and flushes.")
      .Value(stats.tag_invalidations, {{"kind", "tag"}})
      .Value(stats.namespace_invalidations, {{"kind", "namespace"}})
      .Value(stats.flushes, {{"kind", "flush"}});
  list.Counter("depcache_deaths_total", "Items reclaimed, by cause of death.");
  for (size_t i = 0; i < kCauseLabels.size(); ++i)
    list.Value(stats.deaths[i], {{"cause", kCauseLabels[i]}});
}

void AddContents(const storage::Stats& stats, FamilyList& list) {
  list.Gauge("depcache_items", "Items, with dead ones not yet reclaimed.")
      .Value(stats.items);
  list.Gauge("depcache_evicted_records",
             "Records of evicted items that still have dependents.")
      .Value(stats.evicted_records);
  list.Gauge("depcache_tags", "Tags in memory.").Value(stats.tags);
  list.Gauge("depcache_edges", "Dependencies between items.")
      .Value(stats.edges);
  list.Gauge("depcache_leases", "Leases held.").Value(stats.leases);
  list.Gauge("depcache_memory_limit_bytes", "The memory budget.")
      .Value(stats.memory_limit_bytes);
  list.Gauge("depcache_memory_bytes", "Use of the memory budget, by kind.");
  for (size_t i = 0; i < storage::kMemoryKindCount; ++i)
    list.Value(stats.memory_by_kind[i], {{"kind", kMemoryLabels[i]}});
}

void AddHealth(const storage::Stats& stats, FamilyList& list) {
  list.Gauge("depcache_disk_healthy",
             "0 from a failed write until one succeeds, else 1.")
      .Value(stats.disk.healthy);
  list.Counter("depcache_disk_write_errors_total", "Failed writes of versions.")
      .Value(stats.disk.write_errors);
  list.Gauge("depcache_build_info", "Always 1; the label has the version.")
      .Value(1, {{"version", ServerVersion()}});
  list.Gauge("depcache_uptime_seconds", "Time since the server started.")
      .Value(Seconds(stats.uptime).count());
  list.Counter("process_cpu_seconds_total", "User and system CPU time.")
      .Value(Seconds(CpuTime()).count());
  list.Gauge("process_resident_memory_bytes", "Resident memory.")
      .Value(ResidentBytes());
}

void AddNearCaches(const storage::NearStats& near, FamilyList& list) {
  list.Gauge("depcache_near_holders", "Clients that may be using copies.")
      .Value(near.holders);
  list.Gauge("depcache_near_holds", "Copies that clients may have.")
      .Value(near.holds);
  list.Counter("depcache_near_recalls_total", "Holds recalled.")
      .Value(near.recalls);
  list.Counter("depcache_near_timeouts_total",
               "Holders that ran out of time while a recall waited for them.")
      .Value(near.timeouts);
  list.Counter("depcache_near_waits_total",
               "Acknowledgements that waited for a recall.")
      .Value(near.waits);
  list.Counter("depcache_near_wait_seconds_total", "The sum of those waits.")
      .Value(Seconds(near.wait_time).count());
  list.Counter("depcache_near_refused_holds_total",
               "Live hits that asked for a hold and got none.")
      .Value(near.refused_holds);
}

void AddByCode(const Incidents::ByCode& errors, FamilyList& list) {
  for (size_t code = 1; code < errors.counts.size(); ++code) {
    list.Value(errors.counts[code].load(),
               {{"code", absl::StatusCodeToString(
                             static_cast<absl::StatusCode>(code))}});
  }
}

void AddIncidents(const Incidents& incidents, FamilyList& list) {
  AddByCode(incidents.call_errors,
            list.Counter("depcache_rpc_errors_total",
                         "Calls that the server ended with an error."));
  AddByCode(incidents.operation_errors,
            list.Counter("depcache_operation_errors_total",
                         "Operations of a Batch or Pipeline that failed."));
  list.Counter(
          "depcache_authentication_failures_total",
          "Tokens that were missing or unknown, and failed TLS handshakes.")
      .Value(incidents.refused_tokens.load(), {{"kind", "token"}})
      .Value(incidents.failed_handshakes.load(), {{"kind", "handshake"}});
}

void AddPorts(const Ports& ports, const Recorder& recorder, FamilyList& list) {
  std::vector<Address> addresses = {ports.grpc};
  if (ports.memcached) addresses.push_back(*ports.memcached);
  const std::vector<int64_t> counts = CountConnections(addresses);
  list.Gauge("depcache_connections", "Open connections, by port.")
      .Value(counts[0], {{"port", "grpc"}});
  if (ports.memcached) list.Value(counts[1], {{"port", "memcached"}});
  list.Gauge("depcache_reload_failed",
             "1 from a SIGHUP that met a bad file until one that does not.")
      .Value(recorder.reload_failed.load());
  if (const int64_t expiry = recorder.certificate_expiry; expiry != 0) {
    list.Gauge("depcache_certificate_expiry_timestamp_seconds",
               "When the certificate in use expires, in Unix time.")
        .Value(expiry);
  }
}

void AddHistograms(const Recorder& recorder, FamilyList& list) {
  list.Distribution("depcache_cascade_size",
                    "Dependents that a cascade killed.");
  recorder.cascades.AddTo(list.Sample().histogram);
  list.Distribution("depcache_disk_sync_duration_seconds",
                    "Time of a synced write of versions.");
  recorder.syncs.AddTo(list.Sample().histogram);
  list.Distribution(
      "depcache_rpc_duration_seconds",
      "Time from a received request to its answer; per message for Pipeline.");
  for (size_t i = 0; i < Methods().size(); ++i) {
    const std::string_view path = Methods()[i].path;
    const std::string name(path.substr(path.rfind('/') + 1));
    auto& total = list.Sample({{"method", name}}).histogram;
    for (const auto& of_thread : recorder.requests) of_thread[i].AddTo(total);
  }
}

}  // namespace

Families MetricFamilies(const storage::Stats& stats, const Recorder& recorder,
                        const Ports& ports) {
  FamilyList list;
  AddActivity(stats, list);
  AddContents(stats, list);
  AddHealth(stats, list);
  AddNearCaches(stats.near, list);
  AddIncidents(Incidents::Get(), list);
  AddPorts(ports, recorder, list);
  AddHistograms(recorder, list);
  return list.Take();
}

}  // namespace depcache::service
