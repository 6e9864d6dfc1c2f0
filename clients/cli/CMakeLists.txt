# depcache, the command-line client.

find_package(CLI11 CONFIG REQUIRED)
find_package(nlohmann_json CONFIG REQUIRED)

add_executable(depcache
  arguments.cc
  graph.cc
  items.cc
  main.cc
  members.cc
  messages.cc
  output.cc
  server.cc
  why.cc)
depcache_target(depcache)
set_target_properties(depcache PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_definitions(depcache PRIVATE DEPCACHE_VERSION="${PROJECT_VERSION}")
# It mostly waits for the server, and CLI11 is slow to optimise.
target_compile_options(depcache PRIVATE $<$<CONFIG:Release>:-O0>)
target_link_libraries(depcache PRIVATE
  depcache::client depcache_common CLI11::CLI11 nlohmann_json::nlohmann_json
  absl::str_format absl::strings absl::time)

install(TARGETS depcache)
