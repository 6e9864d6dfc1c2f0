depcache_test(power_loss_test
  SOURCES power_loss_test.cc
  LIBRARIES depcache_storage RocksDB::rocksdb-shared)

function(depcache_crash_test name file)
  add_test(NAME ${name}
    COMMAND ${PROJECT_SOURCE_DIR}/clients/python/run_tests.sh
      $<TARGET_FILE:depcached> ${CMAKE_CURRENT_SOURCE_DIR}/${file})
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
endfunction()

depcache_crash_test(Crash.KillsInEveryPhaseTakeNothingBack test_kills.py)
depcache_crash_test(Crash.AFailingDiskIsReportedAndSurvived test_failing_disk.py)
depcache_crash_test(Crash.TheLedgerCatchesPlantedFaults test_ledger.py)
