depcache_test(model_test
  SOURCES driver.cc fills.cc generator.cc inspection_check.cc ledger.cc
    model.cc model_test.cc operation.cc
  LIBRARIES depcache_storage RocksDB::rocksdb-shared)
