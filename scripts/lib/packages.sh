# shellcheck shell=bash disable=SC2034
# The Debian 12 packages that the project needs, by purpose. The libraries that
# gRPC and RocksDB look for come in as dependencies of their -dev packages.

# To build and run the server.
server_packages=(
  build-essential
  ccache
  cmake
  ninja-build
  pkg-config
  libabsl-dev
  libasio-dev
  libcivetweb-dev
  libcli11-dev
  libgrpc++-dev
  libgrpc-dev
  libjemalloc-dev
  libmicrohttpd-dev
  libprotobuf-dev
  librocksdb-dev
  libssl-dev
  libtomlplusplus-dev
  libutfcpp-dev
  libxxhash-dev
  nlohmann-json3-dev
  prometheus-cpp-dev
  protobuf-compiler
  protobuf-compiler-grpc
  python3-xstatic-dagre
)

# To build and run the tests and the benchmark, besides the above.
test_packages=(
  chromium
  git
  etcd-client
  etcd-server
  libgmock-dev
  libgtest-dev
  libmemcached-tools
  libnghttp2-dev
  memcached
  nginx-light
  openssl
  php-cli
  php-memcached
  php-symfony-cache
  postgresql
  python3-venv
  redis-server
  ruby-activesupport
  ruby-connection-pool
  ruby-dalli
)

# To lint, besides both of the above.
lint_packages=(
  clang-19
  clang-format-19
  clang-tidy-19
  git
  jq
  shellcheck
)

# To run the sanitizers and the fuzzers, besides the server's and the tests'.
sanitizer_packages=(
  clang-19
  libclang-rt-19-dev
  llvm-19
)

# To test the Java library. Those for Go and Node need versions of their
# toolchains that Debian 12 lacks.
java_packages=(
  default-jdk-headless
  maven
)

# To build the Debian package, besides the server's.
packaging_packages=(
  dpkg-dev
  file
)

# To build and test the container image.
container_packages=(
  buildah
  mmdebstrap
  openssl
  podman
  python3
  runc
)
