# The cache as a library. It knows nothing of gRPC, protobuf or sockets.

pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)

add_library(depcache_storage_base STATIC
  base/clock.cc
  base/history.cc
  base/shared_mutex.cc
  base/text.cc)
depcache_target(depcache_storage_base)
target_link_libraries(depcache_storage_base PUBLIC
  depcache_common absl::function_ref absl::span absl::status absl::statusor
  absl::strings absl::str_format Threads::Threads)

add_subdirectory(versions)

add_library(depcache_storage STATIC
  cache.cc
  external_versions.cc
  invalidator.cc
  limits.cc
  page_token.cc
  remote_edges.cc
  holds/grants.cc
  holds/hold_table.cc
  holds/holder.cc
  holds/holds.cc
  holds/marker.cc
  memory/entry.cc
  memory/invariants.cc
  memory/store.cc
  memory/alloc/heap.cc
  memory/alloc/large_objects.cc
  memory/alloc/page_source.cc
  memory/graph/cascade.cc
  memory/graph/cascade_roots.cc
  memory/graph/graph.cc
  memory/graph/graph_search.cc
  memory/graph/links.cc
  memory/graph/node.cc
  memory/graph/prefetch.cc
  memory/graph/stand_ins.cc
  memory/graph/soft_series.cc
  memory/index/hash.cc
  memory/index/cell_array.cc
  memory/items/checkpoints.cc
  memory/items/dimension_index.cc
  memory/items/fill_token.cc
  memory/items/item.cc
  memory/items/lease_table.cc
  memory/items/obituaries.cc
  memory/items/recent_changes.cc
  memory/items/shard.cc
  memory/items/stamps.cc
  memory/items/tag_table.cc
  memory/ops/access.cc
  memory/ops/dependencies.cc
  memory/ops/dimension_query.cc
  memory/ops/hold.cc
  memory/ops/inspect.cc
  memory/ops/invalidation.cc
  memory/ops/leases.cc
  memory/ops/reads.cc
  memory/ops/set.cc
  memory/ops/write_checks.cc
  memory/ops/writes.cc
  memory/reclaim/compactor.cc
  memory/reclaim/eviction.cc
  memory/reclaim/ghosts.cc
  memory/reclaim/reclaimer.cc
  memory/reclaim/sweeper.cc
  snapshot/block_file.cc
  snapshot/hottest_first.cc
  snapshot/loader.cc
  snapshot/records.cc
  snapshot/saver.cc
  snapshot/warm_restart.cc)
depcache_target(depcache_storage)
# One unit builds much faster, and lets the hot path inline.
set_target_properties(depcache_storage PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(depcache_storage
  PUBLIC depcache_storage_base absl::flat_hash_map absl::node_hash_map
  PRIVATE depcache_versions absl::btree absl::inlined_vector
    PkgConfig::xxhash RocksDB::rocksdb-shared)
add_subdirectory(observe)
