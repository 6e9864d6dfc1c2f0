# depcache-bench. Each subcommand has a file, declared in commands.h.

find_package(CLI11 CONFIG REQUIRED)
find_package(LibLZMA REQUIRED)

add_library(depcache_bench_report STATIC
  measure/callers.cc
  measure/figures.cc
  report.cc)
depcache_target(depcache_bench_report)
set_target_properties(depcache_bench_report PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(depcache_bench_report
  PUBLIC absl::statusor absl::str_format absl::strings Threads::Threads)

add_executable(depcache-bench-core measure/core_main.cc)
depcache_target(depcache-bench-core)
target_link_libraries(depcache-bench-core PRIVATE
  depcache_bench_report depcache_storage)
# A sanitizer brings its own allocator.
if(NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize")
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_link_libraries(depcache-bench-core PRIVATE PkgConfig::jemalloc)
endif()

add_library(depcache_bench STATIC
  cascade.cc
  connection.cc
  fan_in.cc
  invalidate.cc
  measure/churn.cc
  measure/concurrent_calls.cc
  measure/core.cc
  measure/disturb.cc
  measure/footprint.cc
  measure/hit_ratio.cc
  measure/own_server.cc
  measure/peer.cc
  operations.cc
  refusals.cc
  replay.cc
  restart.cc
  target.cc
  trace.cc
  verifier.cc)
depcache_target(depcache_bench)
set_target_properties(depcache_bench PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(depcache_bench
  PUBLIC depcache_bench_report depcache_protos depcache_storage_base
    absl::flat_hash_map absl::node_hash_map
  PRIVATE depcache_client depcache_test_support LibLZMA::LibLZMA
    absl::cleanup absl::flat_hash_set)
target_compile_definitions(depcache_bench PRIVATE
  DEPCACHE_BENCH_CORE_PATH="$<TARGET_FILE:depcache-bench-core>")
add_dependencies(depcache_bench depcache-bench-core)

add_executable(depcache-bench main.cc)
depcache_target(depcache-bench)
target_link_libraries(depcache-bench PRIVATE
  depcache_bench depcache_common CLI11::CLI11)
# Runs once, and CLI11 is slow to optimise.
target_compile_options(depcache-bench PRIVATE $<$<CONFIG:Release>:-O0>)

depcache_test(bench_test
  SOURCES trace_test.cc verifier_test.cc
  LIBRARIES depcache_bench LibLZMA::LibLZMA)

add_test(NAME Bench.EverySubcommandRunsAtASmallSize
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/smoke_test.sh
    $<TARGET_FILE:depcache-bench>)
set_tests_properties(Bench.EverySubcommandRunsAtASmallSize PROPERTIES
  TIMEOUT 300)
add_subdirectory(compare)
