# The depcache command, run as a user would.

find_package(Python3 REQUIRED COMPONENTS Interpreter)

add_test(NAME Cli.CommandsWorkAgainstTheServer
  COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/cli_test.py
    $<TARGET_FILE:depcache> $<TARGET_FILE:depcached>)
set_tests_properties(Cli.CommandsWorkAgainstTheServer PROPERTIES TIMEOUT 300)

# The tests in ui/ run through clients/cli/check, as Library.cli.
add_test(NAME Cli.OperatorsSeeInside
  COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
    $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR}/test_operators.py)
set_tests_properties(Cli.OperatorsSeeInside PROPERTIES
  ENVIRONMENT DEPCACHE_CLI=$<TARGET_FILE:depcache> SKIP_RETURN_CODE 77 TIMEOUT 300)
