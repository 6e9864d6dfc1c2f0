# depcache-bench. Each subcommand has a file, declared in commands.h.

find_package(CLI11 CONFIG REQUIRED)
find_package(LibLZMA REQUIRED)

add_library(depcache_bench STATIC
  cascade.cc
  connection.cc
  fan_in.cc
  invalidate.cc
  operations.cc
  refusals.cc
  replay.cc
  report.cc
  restart.cc
  target.cc
  trace.cc
  verifier.cc)
depcache_target(depcache_bench)
set_target_properties(depcache_bench PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(depcache_bench
  PUBLIC depcache_protos depcache_storage_base
    absl::flat_hash_map absl::node_hash_map
  PRIVATE depcache_test_support LibLZMA::LibLZMA
    absl::cleanup absl::flat_hash_set)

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
