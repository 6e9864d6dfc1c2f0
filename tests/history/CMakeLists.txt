# Records what concurrent clients see, and checks it against the guarantees.

add_library(depcache_history STATIC
  call.cc
  checker.cc
  client.cc
  grpc_transport.cc
  identities.cc
  lifetimes.cc
  linearizability.cc
  memcached_transport.cc
  near_races.cc
  near_reads.cc
  races.cc
  workload.cc)
depcache_target(depcache_history)
set_target_properties(depcache_history PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(depcache_history PRIVATE $<$<CONFIG:Release>:-O1>)
target_link_libraries(depcache_history
  PUBLIC absl::strings Threads::Threads
  PRIVATE depcache_protos)

add_executable(depcache-history main.cc)
depcache_target(depcache-history)
target_compile_options(depcache-history PRIVATE $<$<CONFIG:Release>:-O0>)
target_link_libraries(depcache-history PRIVATE depcache_history)

depcache_test(history_test
  SOURCES copies_test.cc history_test.cc planted_bugs_test.cc program_test.cc
  LIBRARIES depcache_history depcache_test_support)
target_compile_definitions(history_test PRIVATE
  HISTORY_PATH="$<TARGET_FILE:depcache-history>")
add_dependencies(history_test depcache-history)
