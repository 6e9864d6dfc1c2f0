depcache_test(memcached_test
  SOURCES session_test.cc
  LIBRARIES depcache_memcached_protocol)

# Real clients, and a real memcached to compare with.
add_test(NAME Memcached.RealClientsWorkUnchanged
  COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
    $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(Memcached.RealClientsWorkUnchanged PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 600)

add_test(NAME Memcached.EveryProtocolSpansACluster
  COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
    $<TARGET_FILE:depcached> ${PROJECT_SOURCE_DIR}/tests/cluster/test_memcached.py)
set_tests_properties(Memcached.EveryProtocolSpansACluster PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 600)
