# The examples in the documentation, run as written, and its links.

add_test(NAME Docs.SessionsWorkAsPasted
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run_sessions.sh $<TARGET_FILE:depcached>
    README.md docs/concepts.md docs/cli.md
  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
set_tests_properties(Docs.SessionsWorkAsPasted PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 120)

find_package(Python3 REQUIRED COMPONENTS Interpreter)

add_test(NAME Docs.EveryRelativeLinkResolves
  COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/links_test.py)
