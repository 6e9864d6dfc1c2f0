cmake_minimum_required(VERSION 3.22)
project(depcache VERSION 0.1.0 LANGUAGES C CXX
  DESCRIPTION "A cache server that knows what its entries depend on")

option(DEPCACHE_BUILD_TESTS "Build the tests and the benchmark" OFF)
option(DEPCACHE_WERROR "Treat compiler warnings as errors" OFF)

include(GNUInstallDirs)
include(cmake/Toolchain.cmake)
include(cmake/Dependencies.cmake)

add_subdirectory(common)
add_subdirectory(protos)
add_subdirectory(storage)
add_subdirectory(service)
add_subdirectory(clients)
include(cmake/Packaging.cmake)

if(DEPCACHE_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
