#ifndef DEPCACHE_TESTS_BENCH_COMMANDS_H_
#define DEPCACHE_TESTS_BENCH_COMMANDS_H_

// The subcommands of depcache-bench. Each prints its results, or fails with
// DATA_LOSS on a wrong answer.

#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "tests/bench/target.h"

namespace depcache::bench {

struct ReplayOptions {
  std::string trace;
  int keys_per_message = 128;
  int in_flight = 4;
  int value_bytes = 100;
  int tags_per_item = 3;
  // In accesses; zero means never.
  int64_t invalidate_every = 10'000;
};
absl::Status Replay(const Target& target, const ReplayOptions& options);

struct InvalidateOptions {
  int64_t items = 1'000'000;
  int rounds = 7;
};
absl::Status Invalidate(const Target& target, const InvalidateOptions& options);

struct CascadeOptions {
  int64_t items = 1'000'000;
};
absl::Status Cascade(const Target& target, const CascadeOptions& options);

struct FanInOptions {
  int dependencies = 10'000;
  int rounds = 200;
};
absl::Status FanIn(const Target& target, const FanInOptions& options);

struct RefusalsOptions {
  int writes_per_second = 10'000;
  int fill_ms = 100;
  int seconds = 10;
};
absl::Status Refusals(const Target& target, const RefusalsOptions& options);

struct RestartOptions {
  int64_t items = 1'000'000;
};
absl::Status Restart(const Target& target, const RestartOptions& options);

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_COMMANDS_H_
