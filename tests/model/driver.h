#ifndef DEPCACHE_TESTS_MODEL_DRIVER_H_
#define DEPCACHE_TESTS_MODEL_DRIVER_H_

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "storage/cache.h"
#include "tests/model/model.h"
#include "tests/model/operation.h"
#include "tests/support/fake_clock.h"
#include "tests/support/temp_dir.h"

namespace depcache::model {

struct Setup {
  // The driver supplies the data directory and the clock.
  storage::Options options;
  // Whether the cache may evict by itself. Requires: no value is empty.
  bool memory_pressure = false;
  // Items beside the model's, each with 10,000 inputs that nobody reads. They
  // are read after every step, and must hit. Requires: no Flush and no crash.
  int totals = 0;
};

// What the runs came across, to show that they were not idle.
struct Coverage {
  int64_t hits = 0;
  int64_t misses = 0;
  int64_t stale_hits = 0;
  int64_t stored_with_inputs = 0;
  int64_t accepted_fills = 0;
  int64_t refused_fills = 0;
  // Sets that gave an evicted item its version back.
  int64_t refills = 0;
  int64_t leases_granted = 0;
  int64_t leases_denied = 0;
  int64_t reasons = 0;
  int64_t restarts = 0;
  // Keys that the cache evicted by itself.
  int64_t evictions = 0;
};

// Applies operations to a new cache and to a model, and compares every answer.
class Driver {
 public:
  // Fails at the first disagreement or broken invariant, naming the step.
  static absl::Status Run(const Setup& setup,
                          absl::Span<const Operation> operations,
                          Coverage& coverage);

 private:
  Driver(const Setup& setup, Coverage& coverage);

  absl::Status Open();
  absl::Status Restart(const Operation& op);
  absl::Status Step(const Operation& op);
  absl::Status Apply(const Operation& op);
  absl::Status Get(const Operation& op);
  absl::Status BatchGet(const Operation& op);
  absl::Status CheckLookup(const Operation& op, const std::string& key,
                           const storage::Lookup& lookup);
  absl::Status CheckVersion(const std::string& key, storage::Version version);
  absl::Status Set(const Operation& op);
  absl::Status Increment(const Operation& op);
  absl::Status ReleaseLease(const Operation& op);
  absl::Status Inspect(const Operation& op);
  absl::Status Invalidate(const Operation& op);
  absl::Status GetVersions(const Operation& op);
  absl::Status QueryDimension(const Operation& op);
  absl::Status CheckEnd(absl::Span<const Operation> operations);
  absl::Status NoteEvictions();
  absl::Status StoreTotals();
  absl::Status ReadTotals();
  std::vector<storage::Dependency> Dependencies(const Operation& op) const;

  const Setup& setup_;
  Coverage& coverage_;
  test::TempDir directory_;
  test::FakeClock clock_;
  Model model_;
  std::unique_ptr<storage::Cache> cache_;
};

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_DRIVER_H_
