#include "service/metrics/families.h"

#include <chrono>
#include <string>
#include <string_view>
#include <utility>

#include "service/api/executor.h"
#include "service/base/process.h"

namespace depcache::service {
namespace {

using prometheus::MetricType;
using Families = std::vector<prometheus::MetricFamily>;
using Labels = std::vector<prometheus::ClientMetric::Label>;

// In the order of storage::Cause and storage::MemoryKind.
constexpr auto kCauseLabels =
    std::to_array({"expired", "evicted", "deleted", "overwritten", "tag",
                   "namespace", "flush", "dependency"});
constexpr auto kMemoryLabels =
    std::to_array({"items", "index", "tags", "namespaces", "graph",
                   "dimensions", "leases", "holds"});
static_assert(kCauseLabels.size() == storage::kCauseCount);
static_assert(kMemoryLabels.size() >= storage::kMemoryKindCount);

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
  using Seconds = std::chrono::duration<double>;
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

Families MetricFamilies(const storage::Stats& stats, const Recorder& recorder) {
  FamilyList list;
  AddActivity(stats, list);
  AddContents(stats, list);
  AddHealth(stats, list);
  AddHistograms(recorder, list);
  return list.Take();
}

}  // namespace depcache::service
