# A member of a cluster: etcd, the other members, and routing for both ports.

set(generated)
foreach(path etcd/etcd.proto etcd/stored.proto routing/peer.proto)
  cmake_path(GET path STEM name)
  cmake_path(GET path PARENT_PATH folder)
  set(outputs ${name}.pb.cc ${name}.pb.h ${name}.grpc.pb.cc ${name}.grpc.pb.h)
  add_custom_command(
    OUTPUT ${outputs}
    COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR}/${folder} --cpp_out . --grpc_out .
      --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin> ${name}.proto
    DEPENDS ${path}
    COMMENT "Generating C++ from ${name}.proto"
    VERBATIM)
  list(APPEND generated ${outputs})
endforeach()
add_custom_target(depcache_cluster_sources DEPENDS ${generated})
add_dependencies(depcache_protos_sources depcache_cluster_sources)
add_library(depcache_cluster_protos STATIC ${generated})
add_dependencies(depcache_cluster_protos depcache_cluster_sources)
set_target_properties(depcache_cluster_protos PROPERTIES UNITY_BUILD OFF)
target_include_directories(depcache_cluster_protos SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(depcache_cluster_protos PUBLIC gRPC::grpc++ protobuf::libprotobuf)

pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)

add_library(depcache_cluster STATIC
  cluster.cc
  credentials.cc
  local_member.cc
  edges/ancestry.cc
  edges/checker.cc
  edges/inspection.cc
  edges/needs.cc
  edges/questions.cc
  etcd/control.cc
  etcd/etcd_client.cc
  etcd/janitor.cc
  invalidation/applied_revision.cc
  invalidation/base.cc
  invalidation/follower.cc
  invalidation/local_copy.cc
  invalidation/name_copy.cc
  invalidation/publisher.cc
  membership/admission.cc
  membership/membership.cc
  membership/serving_state.cc
  membership/slots.cc
  membership/warden.cc
  routing/cluster_listings.cc
  routing/cluster_watch.cc
  routing/forwarder.cc
  routing/grpc_router.cc
  routing/memcached_router.cc
  routing/owner.cc
  routing/ownership.cc
  routing/peer_service.cc
  routing/peers.cc
  routing/routed_batch.cc)
target_link_libraries(depcache_cluster
  PUBLIC depcache_service depcache_memcached_protocol depcache_cluster_protos
  PRIVATE PkgConfig::xxhash)
depcache_target(depcache_cluster)
set_target_properties(depcache_cluster PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# GCC warns of every coroutine frame in a unity build.
target_compile_options(depcache_cluster PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
