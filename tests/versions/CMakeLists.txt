depcache_test(versions_test
  SOURCES
    background_error_test.cc
    directory_test.cc
    disk_failure_test.cc
    follower_test.cc
    many_names_test.cc
    queues_test.cc
    versions_test.cc
  LIBRARIES depcache_versions RocksDB::rocksdb-shared)
