# The cache as a library. It knows nothing of gRPC, protobuf or sockets.

pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)

add_library(depcache_storage_base STATIC
  base/clock.cc
  base/history.cc
  base/text.cc)
depcache_target(depcache_storage_base)
target_link_libraries(depcache_storage_base PUBLIC
  absl::function_ref absl::span absl::status absl::statusor absl::strings
  absl::str_format Threads::Threads)

add_subdirectory(versions)
