add_test(NAME Django.CachesFollowTheDatabase
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/../run_tests.sh $<TARGET_FILE:depcached>
    ${CMAKE_CURRENT_SOURCE_DIR}/tests)
set_tests_properties(Django.CachesFollowTheDatabase PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 600)
