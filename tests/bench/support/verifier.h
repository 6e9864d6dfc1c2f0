#ifndef DEPCACHE_TESTS_BENCH_SUPPORT_VERIFIER_H_
#define DEPCACHE_TESTS_BENCH_SUPPORT_VERIFIER_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/node_hash_map.h"
#include "absl/status/status.h"
#include "depcache/v1/cache.pb.h"

namespace depcache::bench {

// The DATA_LOSS error for an answer about `key` that the server must not give.
absl::Status WrongAnswer(const std::string& key, const std::string& fault);

absl::Status CheckStored(const v1::SetRequest& request,
                         const v1::SetResponse& response);
// Checks that there is one result for each key.
absl::Status CheckComplete(const v1::BatchGetRequest& request,
                           const v1::BatchGetResponse& response);

// What the only writer of some keys and tags knows about them. It follows
// BatchGet, InvalidateTag, and Set without a TTL or dependencies.
class Verifier {
 public:
  // Requires: calls come in the order that the server ran the operations.
  absl::Status Check(const v1::Operation& operation,
                     const v1::OperationResult& result);

  // A live item may miss only if it was evicted, so the server must have
  // counted at least as many evictions as there were such misses.
  absl::Status CheckEvictions(int64_t evictions) const;

 private:
  struct Item {
    size_t value_hash = 0;
    int64_t version = 0;
    int64_t stored_at = 0;
    // Into `invalidated_at_`.
    std::vector<const int64_t*> tags;
  };

  absl::Status CheckSet(const v1::SetRequest& request,
                        const v1::SetResponse& response);
  absl::Status CheckRead(const std::string& key, const v1::GetResponse& answer);

  // Counts operations.
  int64_t now_ = 0;
  // The items that were stored and have not missed since.
  absl::flat_hash_map<std::string, Item> items_;
  absl::node_hash_map<std::string, int64_t> invalidated_at_;
  int64_t live_misses_ = 0;
};

}  // namespace depcache::bench

#endif  // DEPCACHE_TESTS_BENCH_SUPPORT_VERIFIER_H_
