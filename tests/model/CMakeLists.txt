depcache_test(model_test
  SOURCES driver.cc generator.cc model.cc model_test.cc operation.cc
  LIBRARIES depcache_storage RocksDB::rocksdb-shared)
