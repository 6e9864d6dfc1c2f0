depcache_test(service_test
  SOURCES config_test.cc log_test.cc resources_test.cc security_test.cc
    sizing_test.cc units_test.cc
  LIBRARIES depcache_service_config)

# The real server, as an operator runs it.
foreach(suite container logs metrics reload unix_socket)
  add_test(NAME Operations.${suite}
    COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
      $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR}/test_${suite}.py)
  set_tests_properties(Operations.${suite} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
endforeach()
