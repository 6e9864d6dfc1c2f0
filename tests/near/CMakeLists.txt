# The history checker on near readers in every language, through faults and
# with planted bugs.

add_executable(near_reader readers/reader.cc)
depcache_target(near_reader)
target_compile_options(near_reader PRIVATE $<$<CONFIG:Release>:-O0>)
target_link_libraries(near_reader PRIVATE depcache::client absl::strings)
set_target_properties(near_reader PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)

foreach(suite faults planted_bugs)
  add_test(NAME Near.${suite}
    COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
      $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR}/test_${suite}.py)
  # They keep both cores busy, in real time.
  set_tests_properties(Near.${suite} PROPERTIES
    ENVIRONMENT BUILD_DIR=${PROJECT_BINARY_DIR} SKIP_RETURN_CODE 77 TIMEOUT 900
    RUN_SERIAL ON)
endforeach()
