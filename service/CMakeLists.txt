# depcached: configuration, the gRPC API, its transport, security and metrics.

find_package(CLI11 CONFIG REQUIRED)
find_package(OpenSSL 3 REQUIRED)
find_package(tomlplusplus CONFIG REQUIRED)
# Its CMake package would also look for the push client's libcurl.
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)
pkg_check_modules(microhttpd REQUIRED IMPORTED_TARGET libmicrohttpd)

add_library(depcache_service_base STATIC
  base/address.cc
  base/log.cc
  base/process.cc
  base/resources.cc
  base/unix_socket.cc)
target_compile_definitions(depcache_service_base PRIVATE
  DEPCACHE_VERSION="${PROJECT_VERSION}")
target_link_libraries(depcache_service_base PUBLIC depcache_storage_base absl::time)

add_library(depcache_service_security STATIC
  security/authenticator.cc
  security/pem.cc
  security/security.cc
  security/token_file.cc)
target_link_libraries(depcache_service_security
  PUBLIC depcache_service_base OpenSSL::Crypto
  PRIVATE depcache_common OpenSSL::SSL)

add_library(depcache_service_config STATIC
  config/command_line.cc
  config/config.cc
  config/config_file.cc
  config/environment.cc
  config/setting_names.cc
  config/settings.cc
  config/sizing.cc)
target_link_libraries(depcache_service_config
  PUBLIC depcache_service_security depcache_common
  PRIVATE CLI11::CLI11 tomlplusplus::tomlplusplus)
# Runs once, and CLI11 is slow to optimise.
target_compile_options(depcache_service_config PRIVATE $<$<CONFIG:Release>:-O0>)

add_custom_command(
  OUTPUT health.pb.cc health.pb.h
  COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR}/grpc --cpp_out . health.proto
  DEPENDS grpc/health.proto
  COMMENT "Generating C++ from health.proto"
  VERBATIM)
add_custom_target(depcache_health_sources DEPENDS health.pb.cc health.pb.h)
# The linter, which needs only generated sources, builds this target.
add_dependencies(depcache_protos_sources depcache_health_sources)
add_library(depcache_health_protos STATIC health.pb.cc)
add_dependencies(depcache_health_protos depcache_health_sources)
target_include_directories(depcache_health_protos SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(depcache_health_protos PUBLIC protobuf::libprotobuf)

add_library(depcache_service STATIC
  grpc/conversation_call.cc
  grpc/health.cc
  grpc/library_logs.cc
  grpc/listener.cc
  grpc/pipeline_call.cc
  grpc/server.cc
  grpc/unary_call.cc
  grpc/worker.cc
  metrics/connections.cc
  metrics/endpoint.cc
  metrics/families.cc
  metrics/recorder.cc
  metrics/timed_executor.cc)
target_link_libraries(depcache_service
  PUBLIC depcache_service_security depcache_storage depcache_protos PkgConfig::prometheus
  PRIVATE depcache_health_protos gRPC::grpc++_reflection absl::flat_hash_map
    absl::synchronization PkgConfig::microhttpd)

add_subdirectory(api)
add_subdirectory(cluster)
add_subdirectory(memcached)

add_executable(depcached daemon.cc main.cc)
target_link_libraries(depcached PRIVATE depcache_cluster depcache_memcached
  depcache_service depcache_service_config)

foreach(target depcache_service_base depcache_service_security
    depcache_service_config depcache_service depcached)
  depcache_target(${target})
  # Most of the compile time goes to library headers; this reads them once.
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endforeach()

# A sanitizer brings its own allocator.
if(NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize")
  pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
  target_sources(depcached PRIVATE base/allocator.cc)
  target_link_libraries(depcached PRIVATE PkgConfig::jemalloc)
endif()

install(TARGETS depcached)
