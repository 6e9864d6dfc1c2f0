# The memcached protocols. Only the second target knows of sockets.

add_library(depcache_memcached_protocol STATIC
  binary.cc
  changes.cc
  classic.cc
  command.cc
  counters.cc
  execute.cc
  meta.cc
  port.cc
  replies.cc
  reports.cc
  retrieval.cc
  session.cc
  words.cc)
target_link_libraries(depcache_memcached_protocol PUBLIC
  depcache_service_base depcache_storage absl::inlined_vector)

find_path(ASIO_INCLUDE_DIR asio/io_context.hpp REQUIRED)
add_library(depcache_memcached STATIC connection.cc server.cc)
target_include_directories(depcache_memcached SYSTEM PRIVATE ${ASIO_INCLUDE_DIR})
target_compile_definitions(depcache_memcached PRIVATE ASIO_NO_DEPRECATED)
target_link_libraries(depcache_memcached PUBLIC depcache_memcached_protocol)

foreach(target depcache_memcached_protocol depcache_memcached)
  depcache_target(${target})
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endforeach()
