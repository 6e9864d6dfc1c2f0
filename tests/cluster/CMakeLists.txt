# Real members and a real etcd, on loopback.

depcache_test(cluster_test SOURCES serving_state_test.cc LIBRARIES depcache_cluster)

foreach(suite routing membership etcd faults clients)
  add_test(NAME Cluster.${suite}
    COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
      $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR}/test_${suite}.py)
  # etcd's elections and the members' leases run on real time.
  set_tests_properties(Cluster.${suite} PROPERTIES
    SKIP_RETURN_CODE 77 TIMEOUT 900 RUN_SERIAL ON)
endforeach()
set_tests_properties(Cluster.clients PROPERTIES
  ENVIRONMENT DEPCACHE_CLI=$<TARGET_FILE:depcache>)
