# The C++ client library, against the real server.

depcache_test(client_test
  SOURCES batching_test.cc calls_test.cc failover_test.cc get_or_compute_test.cc
    holds_test.cc key_ring_test.cc near_test.cc routes_test.cc watcher_test.cc
  LIBRARIES depcache::client depcache_common depcache_test_support)
target_compile_definitions(client_test PRIVATE DEPCACHE_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

add_test(NAME Client.TheDocumentedExampleRunsAgainstTheInstalledLibrary
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/install_test.sh
    ${PROJECT_BINARY_DIR} ${PROJECT_SOURCE_DIR}/docs/clients/cpp.md
    -DCMAKE_CXX_COMPILER=${CMAKE_CXX_COMPILER} "-DCMAKE_CXX_FLAGS=${CMAKE_CXX_FLAGS}")
set_tests_properties(Client.TheDocumentedExampleRunsAgainstTheInstalledLibrary
  PROPERTIES TIMEOUT 300)

# The shared suite runs this, by way of clients/cpp/driver.json.
find_package(nlohmann_json CONFIG REQUIRED)
add_executable(client_driver driver.cc)
depcache_target(client_driver)
target_compile_options(client_driver PRIVATE $<$<CONFIG:Release>:-O0>)
target_link_libraries(client_driver PRIVATE depcache::client nlohmann_json::nlohmann_json)
set_target_properties(client_driver PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
