# pip builds the package; CMake only runs its tests.

add_test(NAME Python.ClientWorksAgainstTheServer
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run_tests.sh $<TARGET_FILE:depcached>
    ${CMAKE_CURRENT_SOURCE_DIR}/tests)
set_tests_properties(Python.ClientWorksAgainstTheServer PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 600)

add_subdirectory(django)
