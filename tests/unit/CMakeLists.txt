depcache_test(unit_tests
  SOURCES
    access_test.cc
    dimensions_test.cc
    fills_test.cc
    ghosts_test.cc
    graph_test.cc
    hash_index_test.cc
    inspect_test.cc
    invalidation_test.cc
    items_test.cc
    memory_test.cc
    refill_test.cc
    restart_test.cc
    soft_test.cc
    threads_test.cc
    utf8_test.cc
  LIBRARIES depcache_storage)
