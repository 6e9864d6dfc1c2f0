depcache_test(compat_test
  SOURCES stored_directory_test.cc
  LIBRARIES depcache_storage)
target_compile_definitions(compat_test PRIVATE
  STORED_DIRECTORY_PATH="${CMAKE_CURRENT_SOURCE_DIR}/format-1")
