# What the server and the clients share. It includes no other folder.

# Only headers, so the installed client library does not depend on it.
find_package(utf8cpp CONFIG REQUIRED)

add_library(depcache_common STATIC text_file.cc units.cc utf8.cc)
depcache_target(depcache_common)
set_target_properties(depcache_common PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_link_libraries(depcache_common PUBLIC absl::status absl::statusor
  PRIVATE $<BUILD_INTERFACE:utf8cpp>)
