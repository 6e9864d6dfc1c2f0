# The depcache command, run as a user would.

find_package(Python3 REQUIRED COMPONENTS Interpreter)

add_test(NAME Cli.CommandsWorkAgainstTheServer
  COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/cli_test.py
    $<TARGET_FILE:depcache> $<TARGET_FILE:depcached>)
set_tests_properties(Cli.CommandsWorkAgainstTheServer PROPERTIES TIMEOUT 300)
