// Reads, writes and invalidations of items that have no dependencies.
#ifndef DEPCACHE_TESTS_BENCH_LOAD_WORKLOAD_H_
#define DEPCACHE_TESTS_BENCH_LOAD_WORKLOAD_H_

#include <cstdint>
#include <random>
#include <vector>

#include "absl/status/status.h"
#include "tests/bench/load/traffic.h"
#include "tests/bench/support/popularity.h"

namespace depcache::bench::load {

enum class Work : uint8_t {
  kRead,   // Every read must hit.
  kFixed,  // Reads from a service that always answers with item 0.
  kWrite,  // Overwrites.
  kMix,    // Invalidations make 5% of reads miss, and each miss is refilled.
};

struct WorkloadOptions {
  Work work = Work::kRead;
  uint32_t items = 0;
  uint32_t batch = 1;
  bool zipf = false;
  // The client does the tags: it stores their versions behind each value, and
  // reads the current ones in the same request as the items. A writer is taken
  // to know them already.
  bool version_keys = false;
  // Count stale hits and go on. Tag sets cannot refuse a fill that an
  // invalidation overtook.
  bool allow_stale = false;
  // If not empty, no other item is stored or read, and these are drawn evenly.
  std::vector<Key> only{};
};

class Workload final : public Traffic {
 public:
  explicit Workload(const WorkloadOptions& options);

  // For kMix, leaves out as many items as are absent in the steady state, so
  // that a short run measures that state.
  bool NextLoad(Request& request) override;
  void Next(Request& request) override;
  absl::Status Check(Request& request,
                     const std::vector<Answer>& answers) override;

 private:
  struct TagState {
    // The latest acknowledged invalidation, and its place among the
    // acknowledgements.
    uint32_t sequence = 0;
    uint32_t acknowledgement = 0;
    // Where its version key stands in the request at hand, if it does.
    uint32_t position = 0;
  };

  double Uniform() { return UniformOf(random_()); }
  TagState& StateOf(Key tag) { return tag_states_[tag & ~kTagBit]; }
  void AddVersionKeys(std::vector<Key>& reads);
  absl::Status ReadVersions(const Request& request,
                            const std::vector<Answer>& answers);
  absl::Status CheckRead(Request& request, Key item, Answer answer);

  const WorkloadOptions options_;
  const Tags tags_;
  const Popularity popularity_;
  const double death_rate_;
  std::mt19937_64 random_;
  std::vector<TagState> tag_states_;
  // By tag, as of the reply at hand.
  std::vector<uint32_t> versions_;
  std::vector<bool> absent_at_first_;
  uint32_t items_loaded_ = 0;
  uint32_t tags_loaded_ = 0;
  double invalidations_due_ = 0;
  uint32_t invalidations_begun_ = 0;
  uint32_t invalidations_acknowledged_ = 0;
};

}  // namespace depcache::bench::load

#endif  // DEPCACHE_TESTS_BENCH_LOAD_WORKLOAD_H_
