# What scripts/bench needs to set depcached beside memcached and Redis.

pkg_check_modules(nghttp2 REQUIRED IMPORTED_TARGET libnghttp2)

add_library(depcache_load STATIC
  driver.cc
  grpc_session.cc
  proto_codecs.cc
  text_codecs.cc
  text_session.cc
  workload.cc)
depcache_target(depcache_load)
set_target_properties(depcache_load PROPERTIES
  UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(depcache_load
  PUBLIC absl::status absl::statusor
  PRIVATE absl::strings PkgConfig::nghttp2)

add_executable(depcache-load load_main.cc)
depcache_target(depcache-load)
target_link_libraries(depcache-load PRIVATE
  depcache_load absl::flags absl::flags_parse absl::str_format)

add_executable(depcache-empty-service empty_service.cc)
depcache_target(depcache-empty-service)
target_link_libraries(depcache-empty-service PRIVATE depcache_protos absl::synchronization)
# The same allocator as depcached.
if(NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize")
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_link_libraries(depcache-empty-service PRIVATE PkgConfig::jemalloc)
endif()

depcache_test(compare_test SOURCES workload_test.cc LIBRARIES depcache_load)

add_test(NAME Bench.EveryComparisonRunsAtATinySize
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/smoke_test.sh ${PROJECT_BINARY_DIR})
set_tests_properties(Bench.EveryComparisonRunsAtATinySize PROPERTIES
  TIMEOUT 300)
