// The users of a shop. Each views a page or rewrites a row, and then goes on to
// the next. After a miss it reads the page's fragments, and then the rows of
// those that miss. Several users share a request, as in a client that batches.
// Nobody waits for a fill: it rides on a later request.
#ifndef DEPCACHE_TESTS_BENCH_LOAD_SHOP_TRAFFIC_H_
#define DEPCACHE_TESTS_BENCH_LOAD_SHOP_TRAFFIC_H_

#include <array>
#include <cstdint>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "tests/bench/load/traffic.h"
#include "tests/bench/support/popularity.h"
#include "tests/bench/support/shop.h"

namespace depcache::bench::load {

class ShopTraffic final : public Traffic {
 public:
  // With `version_keys`, the server knows no dependencies. Each row has a key
  // with its stamp, and a view reads those of the page's rows with the page.
  ShopTraffic(uint32_t items, bool zipf, bool version_keys);

  // How many share each request.
  void set_users(uint32_t users) { users_ = users; }

  // Stores only the rows.
  bool NextLoad(Request& request) override;
  void Next(Request& request) override;
  absl::Status Check(Request& request,
                     const std::vector<Answer>& answers) override;

 private:
  enum class Step : uint8_t {
    kReadFragments,
    kReadRows,
    kStoreFragments,
    kStorePage,
    kDone,
  };

  struct Fragment {
    Dependency self;
    bool missing = false;
    std::string fill_token;
    std::array<Dependency, kRowsPerFragment> rows;
  };

  // A view whose page missed.
  struct Miss {
    Key page = 0;
    Step step = Step::kReadFragments;
    std::string fill_token{};
    // The request that read the page, and what its version keys said.
    uint32_t sequence = 0;
    RowStamps versions{};
    // Of the page being built.
    RowStamps stamps{};
    std::array<Fragment, kFragmentsPerPage> fragments{};
  };

  // What one request carries.
  struct Slot {
    std::vector<Key> pages;
    std::vector<uint32_t> rewrites;
    std::vector<Miss> misses;
  };

  struct RowState {
    // The latest acknowledged rewrite, and its place among the
    // acknowledgements.
    uint32_t stamp = 0;
    uint32_t acknowledgement = 0;
  };

  // The answers to a request that are yet to be looked at.
  struct Reply {
    const Answer* write;
    const Answer* read;
    uint32_t sequence;
  };

  void AddRewrite(Slot& slot, Request& request);
  void AddStep(const Miss& miss, Request& request) const;
  void AddFill(const ShopValue& value, Key item, const std::string& fill_token,
               const Dependencies& depends_on, Request& request) const;
  void AddVersionKeys(const Slot& slot, std::vector<Key>& reads);

  absl::Status ReadVersions(const Request& request, const Answer* reads);
  absl::Status CheckPage(Key page, Reply& reply, Slot& slot);
  absl::Status Advance(Miss& miss, Reply& reply);
  absl::Status CheckFragments(Miss& miss, Reply& reply) const;
  absl::Status CheckRows(Miss& miss, Reply& reply) const;
  bool TakeStored(Reply& reply, int64_t& version);
  // The value, or nothing for a miss, which includes a value that is older than
  // `versions`. Fails if it lacks one of the first `sequence` rewrites.
  absl::StatusOr<std::optional<ShopValue>> Read(Key item, const Answer& answer,
                                                absl::Span<const uint32_t> rows,
                                                const uint32_t* versions,
                                                uint32_t sequence) const;

  const Shop shop_;
  const Popularity popularity_;
  const bool version_keys_;
  uint32_t users_ = 1;
  // Every server gets the same sequence.
  std::mt19937_64 random_;
  std::array<Slot, kInFlight> slots_;
  // These are by row.
  std::vector<RowState> rows_;
  // The stamp of a rewrite in flight, or 0.
  std::vector<uint32_t> rewriting_;
  // Where the version key stands in the request at hand, and what it says in
  // the reply at hand.
  std::vector<uint32_t> positions_;
  std::vector<uint32_t> versions_;
  uint32_t rows_loaded_ = 0;
  uint64_t tasks_ = 0;
  uint32_t rewrites_begun_ = 0;
  uint32_t rewrites_acknowledged_ = 0;
};

}  // namespace depcache::bench::load

#endif  // DEPCACHE_TESTS_BENCH_LOAD_SHOP_TRAFFIC_H_
