# The cache as a library. It knows nothing of gRPC, protobuf or sockets.

pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)

add_library(depcache_storage_base STATIC
  base/clock.cc
  base/history.cc
  base/shared_mutex.cc
  base/text.cc)
depcache_target(depcache_storage_base)
target_link_libraries(depcache_storage_base PUBLIC
  absl::function_ref absl::span absl::status absl::statusor absl::strings
  absl::str_format Threads::Threads)

add_subdirectory(versions)

add_library(depcache_storage STATIC
  cache.cc
  invalidator.cc
  limits.cc
  page_token.cc
  memory/admission.cc
  memory/cascade.cc
  memory/compactor.cc
  memory/dependencies.cc
  memory/dimension_index.cc
  memory/dimension_query.cc
  memory/entry.cc
  memory/eviction.cc
  memory/fill_token.cc
  memory/graph.cc
  memory/graph_search.cc
  memory/hash.cc
  memory/heap.cc
  memory/inspect.cc
  memory/invalidation.cc
  memory/invariants.cc
  memory/item.cc
  memory/lease_table.cc
  memory/leases.cc
  memory/node.cc
  memory/obituaries.cc
  memory/page_source.cc
  memory/reads.cc
  memory/recent_changes.cc
  memory/reclaimer.cc
  memory/set.cc
  memory/shard.cc
  memory/slot_array.cc
  memory/stamps.cc
  memory/store.cc
  memory/sweeper.cc
  memory/tag_table.cc
  memory/watch_list.cc
  memory/writes.cc
  snapshot/block_file.cc
  snapshot/loader.cc
  snapshot/records.cc
  snapshot/saver.cc
  snapshot/warm_restart.cc)
depcache_target(depcache_storage)
# One unit builds much faster, and lets the hot path inline.
set_target_properties(depcache_storage PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(depcache_storage
  PUBLIC depcache_storage_base
  PRIVATE depcache_versions absl::btree absl::inlined_vector
    PkgConfig::xxhash RocksDB::rocksdb-shared)
