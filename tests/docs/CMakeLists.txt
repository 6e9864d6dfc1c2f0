# The examples in the documentation, run as written.

add_test(NAME Docs.GrpcurlSessionsWorkAsPasted
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run_sessions.sh $<TARGET_FILE:depcached>
    README.md docs/concepts.md docs/cli.md
  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
set_tests_properties(Docs.GrpcurlSessionsWorkAsPasted PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 120)
