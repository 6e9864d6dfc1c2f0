# The memcached text protocol. Only the second target knows of sockets.

add_library(depcache_memcached_protocol STATIC
  changes.cc
  command.cc
  port.cc
  replies.cc
  retrieval.cc
  session.cc)
target_link_libraries(depcache_memcached_protocol PUBLIC
  depcache_service_base depcache_storage)

find_path(ASIO_INCLUDE_DIR asio/io_context.hpp REQUIRED)
add_library(depcache_memcached STATIC connection.cc server.cc)
target_include_directories(depcache_memcached SYSTEM PRIVATE ${ASIO_INCLUDE_DIR})
target_compile_definitions(depcache_memcached PRIVATE ASIO_NO_DEPRECATED)
target_link_libraries(depcache_memcached PUBLIC depcache_memcached_protocol)

foreach(target depcache_memcached_protocol depcache_memcached)
  depcache_target(${target})
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endforeach()
