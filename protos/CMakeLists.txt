# The C++ messages and stubs, generated at build time.

set(proto ${CMAKE_CURRENT_SOURCE_DIR}/depcache/v1/cache.proto)
set(stem ${CMAKE_CURRENT_BINARY_DIR}/depcache/v1/cache)
set(generated ${stem}.pb.cc ${stem}.pb.h ${stem}.grpc.pb.cc ${stem}.grpc.pb.h)

add_custom_command(
  OUTPUT ${generated}
  COMMAND protobuf::protoc
    -I ${CMAKE_CURRENT_SOURCE_DIR} -I ${Protobuf_INCLUDE_DIRS}
    --cpp_out ${CMAKE_CURRENT_BINARY_DIR}
    --grpc_out ${CMAKE_CURRENT_BINARY_DIR}
    --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin>
    ${proto}
  DEPENDS ${proto}
  COMMENT "Generating C++ from cache.proto"
  VERBATIM)
add_custom_target(depcache_protos_sources DEPENDS ${generated})

# Does not compile unless rpcs.h has a row for each RPC of the proto.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${proto})
file(STRINGS ${proto} rpcs REGEX "^ *rpc ")
string(REGEX MATCHALL "rpc [A-Za-z0-9]+" rpcs "${rpcs}")
list(TRANSFORM rpcs REPLACE "rpc (.+)" "using Row\\1 = depcache::rpc::\\1")
file(CONFIGURE OUTPUT every_rpc_has_a_row.pb.cc
  CONTENT "#include \"protos/rpcs.h\"\n@rpcs@;\n")

add_library(depcache_protos STATIC ${generated} every_rpc_has_a_row.pb.cc)
add_dependencies(depcache_protos depcache_protos_sources)
set_target_properties(depcache_protos PROPERTIES
  POSITION_INDEPENDENT_CODE ON UNITY_BUILD OFF)
target_include_directories(depcache_protos SYSTEM PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_BINARY_DIR}>)
set_source_files_properties(every_rpc_has_a_row.pb.cc PROPERTIES
  INCLUDE_DIRECTORIES ${PROJECT_SOURCE_DIR})
target_link_libraries(depcache_protos PUBLIC gRPC::grpc++ protobuf::libprotobuf)

install(FILES ${proto} DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/depcache/v1)
