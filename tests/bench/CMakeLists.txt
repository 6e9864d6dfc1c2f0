# The C++ half of scripts/bench. harness/families.py says how to add a row.

pkg_check_modules(nghttp2 REQUIRED IMPORTED_TARGET libnghttp2)

add_library(depcache_bench STATIC
  load/driver.cc
  load/empty_service.cc
  load/grpc_session.cc
  load/load.cc
  load/proto_codecs.cc
  load/shop_traffic.cc
  load/text_codecs.cc
  load/text_session.cc
  load/workload.cc
  support/connection.cc
  support/operations.cc
  support/server.cc
  support/timing.cc
  support/verifier.cc)
depcache_target(depcache_bench)
target_link_libraries(depcache_bench
  PUBLIC depcache_protos depcache_test_support absl::flags absl::flat_hash_map
    absl::inlined_vector absl::node_hash_map absl::statusor absl::str_format
    absl::strings
  PRIVATE depcache_storage_base absl::synchronization PkgConfig::nghttp2)

# The rows compile as one unit, so each has a namespace of its own.
file(GLOB rows CONFIGURE_DEPENDS rows/*.cc)
add_executable(depcache-bench main.cc ${rows})
depcache_target(depcache-bench)
target_link_libraries(depcache-bench PRIVATE
  depcache_bench depcache_client depcache_storage absl::flags_parse
  absl::flat_hash_set)
set_target_properties(depcache_bench depcache-bench PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# The core's rows and the empty service need the allocator of depcached. A
# sanitizer brings its own.
if(NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize")
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_link_libraries(depcache-bench PRIVATE PkgConfig::jemalloc)
endif()

depcache_test(bench_test
  SOURCES load/shop_traffic_test.cc load/workload_test.cc
    support/verifier_test.cc
  LIBRARIES depcache_bench)

add_test(NAME Bench.EveryRowRunsAtATinySize
  COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
    $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR}/test_bench.py)
# The cluster's elections and leases run on real time.
set_tests_properties(Bench.EveryRowRunsAtATinySize PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 600 RUN_SERIAL ON)
