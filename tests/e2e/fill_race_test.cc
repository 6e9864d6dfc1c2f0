// Cache-aside loaders against a writer that updates a database and then
// invalidates.

#include <atomic>
#include <optional>
#include <thread>

#include "tests/e2e/client.h"

namespace depcache::test {
namespace {

struct Invalidation {
  const char* name;
  // What the loader's Set declares, and the writer's operation.
  const char* fields;
  const char* operation;
};

void PrintTo(const Invalidation& way, std::ostream* out) { *out << way.name; }

class FillRace : public ServerTest,
                 public ::testing::WithParamInterface<Invalidation> {
 protected:
  static constexpr int kWrites = 40;

  // Returns how many reads saw a row older than one acknowledged before they
  // began.
  int StaleReads(bool with_token) {
    Set("source");
    std::vector<std::jthread> loaders;
    loaders.reserve(3);
    for (int i = 0; i < 3; ++i) {
      loaders.emplace_back([this, with_token](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
          if (auto fill = Read(with_token)) Call(&Stub::Set, *fill);
        }
      });
    }
    for (int i = 0; i < kWrites; ++i) {
      Write();
      // One loader is slow on purpose, so that no run depends on scheduling
      // alone: a whole write falls between its query and its Set.
      const std::optional<v1::SetRequest> slow = Read(with_token);
      Write();
      if (slow) Call(&Stub::Set, *slow);
      Read(with_token);
    }
    // Refusing every fill would also avoid stale reads.
    EXPECT_TRUE(Eventually([&] { return Get("row:1").found(); }));
    loaders.clear();

    // And once with no other loader to fill the key first.
    Write();
    const v1::SetRequest slow = Read(with_token).value();
    Write();
    Call(&Stub::Set, slow);
    Read(with_token);
    return stale_reads_;
  }

 private:
  void Write() {
    const int row = ++database_;
    const auto response = Call(
        &Stub::Batch, std::string("operations {") + GetParam().operation + "}");
    EXPECT_FALSE(response.results().at(0).has_error());
    acknowledged_ = row;
  }

  // Checks a hit. For a miss, queries the database and returns the fill.
  std::optional<v1::SetRequest> Read(bool with_token) {
    const int oldest_allowed = acknowledged_;
    const v1::GetResponse answer = Get("row:1");
    if (answer.found()) {
      if (std::stoi(answer.value()) < oldest_allowed) ++stale_reads_;
      return std::nullopt;
    }
    auto fill = Proto<v1::SetRequest>(GetParam().fields);
    fill.set_key("row:1");
    fill.set_value(std::to_string(database_));
    if (with_token) fill.set_fill_token(answer.fill_token());
    return fill;
  }

  std::atomic<int> database_ = 0;
  std::atomic<int> acknowledged_ = 0;
  std::atomic<int> stale_reads_ = 0;
};

TEST_P(FillRace, WithTheTokenNoReadSeesAnOlderRow) {
  EXPECT_EQ(StaleReads(/*with_token=*/true), 0);
  EXPECT_GT(Stats().refused_fills(), 0);
}

TEST_P(FillRace, WithoutTheTokenSomeDo) {
  EXPECT_GT(StaleReads(/*with_token=*/false), 0);
}

INSTANTIATE_TEST_SUITE_P(
    By, FillRace,
    ::testing::Values(
        Invalidation{"Tag", "tags: 't'", "invalidate_tag { tags: 't' }"},
        Invalidation{"Namespace", "",
                     "invalidate_namespace { namespaces: 'row' }"},
        Invalidation{"Delete", "", "delete { key: 'row:1' }"},
        Invalidation{"Dependency", "depends_on { key: 'source' }",
                     "set { key: 'source' }"}));

}  // namespace
}  // namespace depcache::test
