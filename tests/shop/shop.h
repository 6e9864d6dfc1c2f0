#ifndef DEPCACHE_TESTS_SHOP_SHOP_H_
#define DEPCACHE_TESTS_SHOP_SHOP_H_

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <random>
#include <string>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "tests/shop/catalog.h"
#include "tests/shop/database.h"
#include "tests/shop/session.h"

namespace depcache::shop {

// Since the shop opened.
struct Counts {
  int64_t reads = 0;
  int64_t hits = 0;
  int64_t stale_hits = 0;
  // Refills that got their item back.
  int64_t restored = 0;
  // Of reports whose sources did not change during the fill.
  int64_t slow_fills = 0;
  int64_t slow_fills_refused = 0;
};

// Visitors who read pages through the cache, and staff who change the database
// and invalidate. A change counts from the answer to its invalidation, and
// every hit must show the database as it is then. Not thread-safe.
class Shop {
 public:
  // A report takes up to `slowest_fill` to compute. `session` must outlive the
  // shop, and lead to an empty server.
  Shop(Session& session, uint64_t seed, Duration slowest_fill);

  // Makes this many visits and changes, evenly at `per_second` if the machine
  // keeps up. Fails with DATA_LOSS on a wrong answer.
  absl::Status Run(int64_t visits, int per_second);

  const Counts& counts() const { return counts_; }

 private:
  // The last Set of a key that stored.
  struct Stored {
    // Zero after an Increment, which does not tell the new one.
    int64_t version = 0;
    // It or one of its parts has expired by then.
    Clock::time_point expired_by = Clock::time_point::max();
  };
  // A page as its reader got it. Without a version, it is not in the cache.
  struct Got {
    Content content;
    Stored stored;
  };
  using Reader = std::function<void(const Got&)>;
  struct Fill;

  void Visit();
  void Read(Page page, bool tolerant, const Reader& reader);
  absl::Status CheckHit(Page page, const v1::GetResponse& hit, bool tolerant,
                        Got& got);
  void StartFill(Page page, const std::string& token, const Reader& reader);
  void FinishFill(const std::shared_ptr<Fill>& fill);
  absl::Status NoteSet(Fill& fill, const v1::SetResponse& answer);
  void Sell(uint32_t product);
  void Edit(Source source);
  void Shopper();

  void Commit(Source source);
  // A popular one more often.
  uint32_t Pick(uint32_t count);
  uint32_t Below(uint32_t bound) {
    return static_cast<uint32_t>(random_() % bound);
  }

  Session& session_;
  std::mt19937_64 random_;
  const Duration slowest_fill_;
  Database database_;
  // Without the soft changes that a tolerant reader may yet miss, which wait in
  // `recent_` with the time of their answer.
  Database settled_;
  std::deque<std::pair<Clock::time_point, Source>> recent_;
  absl::flat_hash_map<std::string, Stored> stored_;
  int64_t shoppers_ = 0;
  Counts counts_;
};

}  // namespace depcache::shop

#endif  // DEPCACHE_TESTS_SHOP_SHOP_H_
