depcache_test(e2e_test
  SOURCES
    batch_test.cc
    calls_test.cc
    client.cc
    frozen_clock_test.cc
    lifecycle_test.cc
    limits_test.cc
    scenarios_test.cc
    slow_disk_test.cc
    standard_services_test.cc
  LIBRARIES depcache_test_support depcache_service RocksDB::rocksdb-shared)
