# What the server and the clients share. It includes no other folder.

add_library(depcache_common STATIC text_file.cc units.cc)
depcache_target(depcache_common)
set_target_properties(depcache_common PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_link_libraries(depcache_common PUBLIC absl::status absl::statusor)
