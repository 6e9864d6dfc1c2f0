# A mixed load shaped like a shop, with every answer checked. `soak` runs it for
# long enough to see whether the server's costs drift.

add_library(depcache_shop STATIC
  catalog.cc
  drift.cc
  session.cc
  shop.cc)
depcache_target(depcache_shop)
set_target_properties(depcache_shop PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(depcache_shop PRIVATE $<$<CONFIG:Release>:-O1>)
target_link_libraries(depcache_shop PUBLIC depcache_bench)

add_executable(depcache-shop main.cc)
depcache_target(depcache-shop)
target_compile_options(depcache-shop PRIVATE $<$<CONFIG:Release>:-O0>)
target_link_libraries(depcache-shop PRIVATE depcache_shop absl::flags_parse)

depcache_test(shop_test SOURCES shop_test.cc LIBRARIES depcache_shop)
