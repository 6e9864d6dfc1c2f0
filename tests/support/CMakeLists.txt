# Runs the real server for a test.

add_library(depcache_test_support STATIC server_process.cc)
depcache_target(depcache_test_support)
target_compile_options(depcache_test_support PRIVATE $<$<CONFIG:Release>:-O0>)
target_compile_definitions(depcache_test_support PRIVATE
  DEPCACHED_PATH="$<TARGET_FILE:depcached>")
target_link_libraries(depcache_test_support PUBLIC depcache_protos absl::status absl::strings)
add_dependencies(depcache_test_support depcached)
