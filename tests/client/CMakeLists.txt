# The C++ client library, against the real server.

depcache_test(client_test
  SOURCES batching_test.cc calls_test.cc failover_test.cc get_or_compute_test.cc
    key_ring_test.cc
  LIBRARIES depcache::client depcache_common depcache_test_support)
target_compile_definitions(client_test PRIVATE DEPCACHE_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

add_test(NAME Client.TheDocumentedExampleRunsAgainstTheInstalledLibrary
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/install_test.sh
    ${PROJECT_BINARY_DIR} ${PROJECT_SOURCE_DIR}/docs/clients/cpp.md
    -DCMAKE_CXX_COMPILER=${CMAKE_CXX_COMPILER} "-DCMAKE_CXX_FLAGS=${CMAKE_CXX_FLAGS}")
set_tests_properties(Client.TheDocumentedExampleRunsAgainstTheInstalledLibrary
  PROPERTIES TIMEOUT 300)

add_subdirectory(../clients ${PROJECT_BINARY_DIR}/tests/clients)
