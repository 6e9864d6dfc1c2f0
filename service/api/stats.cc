// The handler of GetStats.

#include "service/api/convert.h"
#include "service/api/handlers.h"
#include "service/base/process.h"

namespace depcache::service {
namespace {

void WriteMemory(const storage::Stats& stats, v1::MemoryUse& memory) {
  using enum storage::MemoryKind;
  memory.set_items(stats.memory(kItems));
  memory.set_index(stats.memory(kIndex));
  memory.set_tags(stats.memory(kTags));
  memory.set_namespaces(stats.memory(kNamespaces));
  memory.set_graph(stats.memory(kGraph));
  memory.set_dimensions(stats.memory(kDimensions));
  memory.set_leases(stats.memory(kLeases));
  memory.set_holds(stats.memory(kHolds));
}

void WriteNear(const storage::NearStats& stats, v1::NearStats& near) {
  WriteDuration(stats.timeout, *near.mutable_timeout());
  near.set_holders(stats.holders);
  near.set_holds(stats.holds);
  near.set_recalls(stats.recalls);
  near.set_timeouts(stats.timeouts);
  near.set_waits(stats.waits);
  WriteDuration(stats.wait_time, *near.mutable_wait_time());
  near.set_refused_holds(stats.refused_holds);
}

void WriteDeaths(const storage::Stats& stats, v1::DeathCounts& deaths) {
  using enum storage::Cause;
  deaths.set_expired(stats.died(kExpired));
  deaths.set_evicted(stats.died(kEvicted));
  deaths.set_deleted(stats.died(kDeleted));
  deaths.set_overwritten(stats.died(kOverwritten));
  deaths.set_by_tag(stats.died(kTag));
  deaths.set_by_namespace(stats.died(kNamespace));
  deaths.set_by_flush(stats.died(kFlush));
  deaths.set_by_dependency(stats.died(kDependency));
}

}  // namespace

absl::Status Handle(Context context, const v1::GetStatsRequest& /*request*/,
                    v1::GetStatsResponse& response) {
  const storage::Stats stats = context.cache.GetStats();
  response.set_items(stats.items);
  response.set_memory_bytes(stats.memory_bytes);
  response.set_evictions(stats.died(storage::Cause::kEvicted));
  response.set_memory_limit_bytes(stats.memory_limit_bytes);
  WriteMemory(stats, *response.mutable_memory());
  response.set_hits(stats.hits);
  response.set_stale_hits(stats.stale_hits);
  response.set_misses(stats.misses);
  response.set_sets(stats.sets);
  response.set_refused_fills(stats.refused_fills);
  WriteDeaths(stats, *response.mutable_deaths());
  response.set_tag_invalidations(stats.tag_invalidations);
  response.set_namespace_invalidations(stats.namespace_invalidations);
  response.set_flushes(stats.flushes);
  response.set_tags(stats.tags);
  response.set_edges(stats.edges);
  response.set_evicted_records(stats.evicted_records);
  response.set_leases(stats.leases);
  response.set_cascading(stats.cascading);
  response.set_disk_failing(!stats.disk.healthy);
  response.set_disk_syncs(stats.disk.syncs);
  response.set_disk_write_errors(stats.disk.write_errors);
  WriteDuration(stats.uptime, *response.mutable_uptime());
  WriteDuration(CpuTime(), *response.mutable_cpu_time());
  response.set_resident_bytes(ResidentBytes());
  response.set_server_version(ServerVersion());
  if (stats.near.timeout > storage::Duration::zero())
    WriteNear(stats.near, *response.mutable_near());
  return absl::OkStatus();
}

}  // namespace depcache::service
