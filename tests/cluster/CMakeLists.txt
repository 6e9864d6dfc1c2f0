# Real members and a real etcd, on loopback.

depcache_test(cluster_test SOURCES edges_test.cc serving_state_test.cc
  LIBRARIES depcache_cluster)

set(pytest ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh $<TARGET_FILE:depcached>)
set(here ${CMAKE_CURRENT_SOURCE_DIR})

# These mostly sleep, so they may run beside other tests.
foreach(suite routing edges histories broken_rules membership safety etcd trimming upgrade
    faults clients observing holds_in_a_cluster)
  add_test(NAME Cluster.${suite} COMMAND ${pytest} ${here}/test_${suite}.py)
  set_tests_properties(Cluster.${suite} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 900)
endforeach()
# The history checker keeps both cores busy, through elections in real time.
set_tests_properties(Cluster.faults Cluster.histories Cluster.broken_rules
  PROPERTIES RUN_SERIAL ON)
set_tests_properties(Cluster.clients Cluster.edges PROPERTIES
  ENVIRONMENT DEPCACHE_CLI=$<TARGET_FILE:depcache>)

# The time allows for building that etcd.
add_test(NAME Cluster.OnCurrentEtcd
  COMMAND ${here}/on-current-etcd ${pytest}
    ${here}/test_safety.py ${here}/test_etcd.py ${here}/test_trimming.py)
set_tests_properties(Cluster.OnCurrentEtcd PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 1500)
