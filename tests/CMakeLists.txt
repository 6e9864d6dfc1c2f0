find_package(GTest CONFIG REQUIRED)
include(GoogleTest)

# depcache_test(NAME SOURCES ... LIBRARIES ...) adds a GoogleTest binary.
# Its sources compile as one unit, which halves the build time, so file-local
# names must differ between them.
function(depcache_test name)
  cmake_parse_arguments(ARG "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} ${ARG_SOURCES})
  depcache_target(${name})
  target_compile_options(${name} PRIVATE $<$<CONFIG:Release>:-O0>)
  target_link_libraries(${name} PRIVATE
    ${ARG_LIBRARIES} GTest::gmock GTest::gtest_main)
  set_target_properties(${name} PROPERTIES
    UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 300)
endfunction()

add_subdirectory(support)
add_subdirectory(cli)
add_subdirectory(client)
add_subdirectory(clients)
add_subdirectory(compat)
add_subdirectory(crash)
add_subdirectory(cluster)
add_subdirectory(e2e)
add_subdirectory(service)
add_subdirectory(versions)
add_subdirectory(bench)
add_subdirectory(docs)
add_subdirectory(history)
add_subdirectory(memcached)
add_subdirectory(model)
add_subdirectory(near)
add_subdirectory(overload)
add_subdirectory(shop)
add_subdirectory(unit)
add_subdirectory(${PROJECT_SOURCE_DIR}/clients/python python)
# Last, since it sets options on targets of the others.
add_subdirectory(fuzz)
