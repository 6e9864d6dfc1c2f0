# depcache, the command-line client.

find_package(civetweb CONFIG REQUIRED)
find_package(CLI11 CONFIG REQUIRED)
find_package(nlohmann_json CONFIG REQUIRED)

include(ui/page_files.cmake)

add_executable(depcache
  advice.cc
  arguments.cc
  graph.cc
  interrupt.cc
  items.cc
  keys.cc
  main.cc
  members.cc
  messages.cc
  output.cc
  screen.cc
  server.cc
  top.cc
  ui/local_server.cc
  ui/monitor.cc
  ui/ui.cc
  watch.cc
  why.cc)
depcache_target(depcache)
set_target_properties(depcache PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_definitions(depcache PRIVATE DEPCACHE_VERSION="${PROJECT_VERSION}")
# It mostly waits for the server, and CLI11 is slow to optimise.
target_compile_options(depcache PRIVATE $<$<CONFIG:Release>:-O0>)
target_link_libraries(depcache PRIVATE
  depcache::client depcache_common depcache_page
  civetweb::civetweb CLI11::CLI11 nlohmann_json::nlohmann_json
  absl::str_format absl::strings absl::time)

install(TARGETS depcache)
