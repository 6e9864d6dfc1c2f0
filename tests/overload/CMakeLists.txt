# The real server under more than it can take. `soak` runs the full sizes.
add_test(NAME Overload.MemoryStaysBoundedAndOthersAreServed
  COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
    $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(Overload.MemoryStaysBoundedAndOthersAreServed PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 600)
