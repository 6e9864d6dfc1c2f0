# The C++ client library: depcache::client, here and after find_package.

include(CMakePackageConfigHelpers)
find_package(OpenSSL REQUIRED)
pkg_check_modules(xxhash REQUIRED libxxhash)

add_library(depcache_client STATIC
  src/address.cc
  src/backlog.cc
  src/batcher.cc
  src/client.cc
  src/fork.cc
  src/get_or_compute.cc
  src/items.cc
  src/key_ring.cc
  src/lease_keeper.cc
  src/link.cc
  src/near/copies.cc
  src/near/hold_call.cc
  src/near/hold_line.cc
  src/near/holder.cc
  src/near/near_cache.cc
  src/operations.cc
  src/probe.cc
  src/read_set.cc
  src/route.cc
  src/router.cc
  src/slot.cc
  src/text.cc
  src/transport.cc
  src/watcher.cc
  src/worker.cc)
add_library(depcache::client ALIAS depcache_client)
depcache_target(depcache_client)
set_target_properties(depcache_client PROPERTIES
  POSITION_INDEPENDENT_CODE ON UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_features(depcache_client PUBLIC cxx_std_20)
target_include_directories(depcache_client PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_include_directories(depcache_client SYSTEM PRIVATE ${xxhash_INCLUDE_DIRS})
target_link_libraries(depcache_client
  PUBLIC depcache_protos absl::function_ref absl::status absl::statusor
  PRIVATE depcache_common absl::cleanup absl::str_format absl::strings
    OpenSSL::Crypto Threads::Threads)

foreach(name client common protos)
  set_target_properties(depcache_${name} PROPERTIES EXPORT_NAME ${name})
endforeach()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/depcache)
set(stem ${PROJECT_BINARY_DIR}/protos/depcache/v1/cache)
write_basic_package_version_file(depcacheConfigVersion.cmake
  COMPATIBILITY SameMinorVersion)

install(TARGETS depcache_client depcache_common depcache_protos
  EXPORT depcacheTargets
  ARCHIVE COMPONENT development
  INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/ TYPE INCLUDE COMPONENT development)
install(FILES ${stem}.pb.h ${stem}.grpc.pb.h
  DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/depcache/v1 COMPONENT development)
install(EXPORT depcacheTargets NAMESPACE depcache::
  DESTINATION ${package_dir} COMPONENT development)
install(FILES
  ${PROJECT_SOURCE_DIR}/cmake/depcacheConfig.cmake
  ${CMAKE_CURRENT_BINARY_DIR}/depcacheConfigVersion.cmake
  DESTINATION ${package_dir} COMPONENT development)
