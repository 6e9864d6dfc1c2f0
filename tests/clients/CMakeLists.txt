# The suite that every client passes: one test for each clients/*/driver*.json.

file(GLOB drivers CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/clients/*/driver*.json)
foreach(driver IN LISTS drivers)
  string(REGEX REPLACE "^.*/([^/]+)/driver([^/]*)\\.json$" "\\1\\2" name ${driver})
  add_test(NAME Clients.${name}
    COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
      $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR} --driver ${name})
  set_tests_properties(Clients.${name} PROPERTIES
    ENVIRONMENT BUILD_DIR=${PROJECT_BINARY_DIR} SKIP_RETURN_CODE 77 TIMEOUT 900)
endforeach()

# The libraries that their own language's tools build have a script for their own tests.
file(GLOB checks CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/clients/*/check)
foreach(check IN LISTS checks)
  string(REGEX REPLACE "^.*/([^/]+)/check$" "\\1" name ${check})
  add_test(NAME Library.${name} COMMAND ${check} test $<TARGET_FILE:depcached>)
  set_tests_properties(Library.${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 900)
endforeach()

add_test(NAME Next.InstancesShareRevalidations
  COMMAND ${PROJECT_SOURCE_DIR}/clients/node/check next $<TARGET_FILE:depcached>)
set_tests_properties(Next.InstancesShareRevalidations PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 900)
