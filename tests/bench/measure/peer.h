#ifndef DEPCACHE_TESTS_BENCH_MEASURE_PEER_H_
#define DEPCACHE_TESTS_BENCH_MEASURE_PEER_H_

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "tests/support/temp_dir.h"

namespace depcache::bench {

// A real memcached or Redis from PATH, with one thread, no persistence and one
// blocking connection. It listens on a socket in a private directory, which no
// other process can have taken: only memory and hit ratios are measured here.
class Peer {
 public:
  Peer() = default;
  ~Peer();

  absl::Status StartMemcached(int64_t mebibytes);
  absl::Status StartRedis();

  // Takes in replies meanwhile, so any amount can be sent.
  absl::Status Send(std::string_view bytes);
  // Without its CRLF. The view lasts until the next call.
  absl::StatusOr<std::string_view> ReadLine();
  // Fails unless `reply` comes next.
  absl::Status Expect(std::string_view reply);

  // One number of memcached's `stats`.
  absl::StatusOr<int64_t> MemcachedStat(const std::string& name);

  pid_t pid() const { return pid_; }

 private:
  absl::Status Launch(std::vector<std::string> arguments);
  absl::Status Await(int events);
  absl::Status Receive();
  std::string socket_path() const { return dir_ / "socket"; }

  test::TempDir dir_;
  std::string name_;
  pid_t pid_ = -1;
  int socket_ = -1;
  std::string received_;
  size_t consumed_ = 0;
};

// The command that stores an item of workload.h.
std::string MemcachedSet(const std::string& key, size_t value_bytes);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_MEASURE_PEER_H_
