# The model and its driver, which a fuzzer uses too.
add_library(depcache_model STATIC driver.cc fills.cc generator.cc
  inspection_check.cc ledger.cc model.cc operation.cc)
depcache_target(depcache_model)
target_compile_options(depcache_model PRIVATE $<$<CONFIG:Release>:-O0>)
target_link_libraries(depcache_model PUBLIC depcache_storage)
set_target_properties(depcache_model PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

depcache_test(model_test
  SOURCES model_test.cc
  LIBRARIES depcache_model RocksDB::rocksdb-shared)
