#ifndef DEPCACHE_TESTS_FUZZ_SUPPORT_H_
#define DEPCACHE_TESTS_FUZZ_SUPPORT_H_

#include <memory>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "storage/cache.h"
#include "tests/support/fake_clock.h"
#include "tests/support/temp_dir.h"

namespace depcache::fuzz {

// These abort, which is how a fuzzer learns of a finding.
void Require(bool holds, std::string_view rule);
void RequireOk(const absl::Status& status);

// The parts of `input` between lines of "--". Unlike a length, a separator
// stays right when a mutation inserts bytes. Each part is an allocation of its
// exact size, so that AddressSanitizer sees a read past its end.
std::vector<std::vector<char>> SplitParts(std::string_view input);
inline std::string_view View(const std::vector<char>& part) {
  return {part.data(), part.size()};
}

// For a cache that neither waits for syncs nor works in the background.
storage::Options QuietOptions();

// A cache that serves input after input, since opening one costs more than
// most inputs do.
class ReusedCache {
 public:
  explicit ReusedCache(storage::Duration near_timeout = {});

  storage::Cache& cache() { return *cache_; }
  test::FakeClock& clock() { return clock_; }

  // Lets every holder run out of time.
  void OutlastHolders();
  // Checks the invariants and removes all items.
  void FinishInput();

 private:
  test::TempDir directory_;
  test::FakeClock clock_;
  std::unique_ptr<storage::Cache> cache_;
};

}  // namespace depcache::fuzz

#endif  // DEPCACHE_TESTS_FUZZ_SUPPORT_H_
