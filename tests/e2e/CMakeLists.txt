depcache_test(e2e_test
  SOURCES
    batch_test.cc
    calls_test.cc
    client.cc
    fill_race_test.cc
    frozen_clock_test.cc
    inspect_test.cc
    leases_test.cc
    lifecycle_test.cc
    limits_test.cc
    metrics_test.cc
    observe_test.cc
    scenarios_test.cc
    slow_disk_test.cc
    soft_invalidation_test.cc
    standard_services_test.cc
    tls_test.cc
    tokens_test.cc
    warm_restart_test.cc
  LIBRARIES depcache_test_support depcache_service RocksDB::rocksdb-shared)
target_compile_definitions(e2e_test PRIVATE
  MAKE_CERTS_PATH="${PROJECT_SOURCE_DIR}/tests/support/make_certs.sh")

add_test(NAME Wrapped.LimitsAndRights
  COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
    $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR}/test_wrapped.py)
set_tests_properties(Wrapped.LimitsAndRights PROPERTIES
  SKIP_RETURN_CODE 77 TIMEOUT 600 ENVIRONMENT E2E_TEST=$<TARGET_FILE:e2e_test>)

add_test(NAME Holds.OnBothPorts
  COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
    $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR}/test_holds.py)
set_tests_properties(Holds.OnBothPorts PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
