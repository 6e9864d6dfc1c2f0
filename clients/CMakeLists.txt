# The clients that CMake builds. They use only protos/ and common/.

add_subdirectory(cpp)
add_subdirectory(cli)
