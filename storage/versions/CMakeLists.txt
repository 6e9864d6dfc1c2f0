add_library(depcache_versions STATIC
  committer.cc
  database.cc
  directory.cc
  overlay.cc
  pruner.cc
  reader.cc
  records.cc
  rocksdb_options.cc
  torn_tails.cc
  version_store.cc)
depcache_target(depcache_versions)
target_link_libraries(depcache_versions
  PUBLIC depcache_storage_base
  PRIVATE RocksDB::rocksdb-shared)
# One unit, so that RocksDB's headers are parsed once.
set_target_properties(depcache_versions PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
