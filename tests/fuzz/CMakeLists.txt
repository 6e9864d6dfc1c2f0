# Fuzz targets. Every build replays their seeds; the fuzz preset also links them
# with libFuzzer.

set(sources memcached.cc model.cc requests.cc snapshot.cc support.cc text.cc)
set(libraries depcache_common depcache_memcached_protocol depcache_model
  depcache_service RocksDB::rocksdb-shared)

depcache_test(fuzz_seeds_test
  SOURCES ${sources} seeds_test.cc
  LIBRARIES ${libraries})
target_compile_definitions(fuzz_seeds_test PRIVATE
  SEEDS_PATH="${CMAKE_CURRENT_SOURCE_DIR}/seeds")

if(CMAKE_CXX_FLAGS MATCHES "fuzzer-no-link")
  add_executable(depcache-fuzz ${sources} fuzzer_main.cc)
  depcache_target(depcache-fuzz)
  # Only the product's branches guide the search. Tracing each comparison in the
  # loops over the cache's tables would take most of the time.
  foreach(target depcache-fuzz depcache_model)
    target_compile_options(${target} PRIVATE -O0 -fno-sanitize=fuzzer-no-link)
  endforeach()
  target_compile_options(depcache_storage PRIVATE -fno-sanitize-coverage=trace-cmp)
  target_link_libraries(depcache-fuzz PRIVATE ${libraries})
  target_link_options(depcache-fuzz PRIVATE -fsanitize=fuzzer)
  set_target_properties(depcache-fuzz PROPERTIES
    UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()
