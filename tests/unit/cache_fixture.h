#ifndef DEPCACHE_TESTS_UNIT_CACHE_FIXTURE_H_
#define DEPCACHE_TESTS_UNIT_CACHE_FIXTURE_H_

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <future>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "storage/cache.h"
#include "tests/support/fake_clock.h"
#include "tests/support/temp_dir.h"

namespace depcache::storage {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

inline absl::Status StatusOf(const absl::Status& status) { return status; }
template <typename T>
absl::Status StatusOf(const absl::StatusOr<T>& result) {
  return result.status();
}

MATCHER(IsOk, "") {
  *result_listener << StatusOf(arg);
  return StatusOf(arg).ok();
}

MATCHER_P2(FailsWith, code, text, "") {
  *result_listener << StatusOf(arg);
  return StatusOf(arg).code() == code &&
         std::string(StatusOf(arg).message()).find(text) != std::string::npos;
}

// A Lookup that owns its text.
struct Answer {
  bool found = false;
  bool stale = false;
  bool lease_granted = false;
  Version version = 0;
  std::string value;
  std::string fill_token;
};

// A cache on a frozen clock with no background thread. Its invariants are
// checked after each test.
class CacheFixture : public ::testing::Test {
 protected:
  CacheFixture() {
    options_.data_dir = dir_ / "data";
    options_.clock = &clock_;
    options_.background_reclaim = false;
  }

  void TearDown() override {
    if (cache_ == nullptr) return;
    EXPECT_THAT(cache_->CheckInvariants(), IsOk());
    cache_->Reclaim();
    EXPECT_THAT(cache_->CheckInvariants(), IsOk());
  }

  // Opened on first use, so a test can change `options_` before.
  Cache& cache() {
    if (cache_ == nullptr) cache_ = Cache::Open(options_).value();
    return *cache_;
  }

  SetResult Set(const SetRequest& request) {
    return cache().Set(request).value();
  }
  // Stores `key` with its own name as the value.
  Version Put(const std::string& key, const std::vector<std::string>& on = {}) {
    std::vector<Dependency> depends_on;
    depends_on.reserve(on.size());
    for (const std::string& name : on) depends_on.push_back({name});
    const SetResult result =
        Set({.key = key, .value = key, .depends_on = depends_on});
    EXPECT_EQ(result.outcome, SetOutcome::kStored) << key;
    return result.version;
  }
  Version PutTagged(const std::string& key, Names tags) {
    return Set({.key = key, .value = key, .tags = tags}).version;
  }

  Answer Get(std::string_view key, const GetOptions& options = {}) {
    Answer answer;
    const auto keep = [&](const Lookup& got) {
      answer = {got.found,
                got.stale,
                got.lease_granted,
                got.version,
                std::string(got.value),
                std::string(got.fill_token)};
    };
    EXPECT_THAT(cache().Get(key, options, keep), IsOk());
    return answer;
  }
  bool Live(std::string_view key) { return Get(key).found; }
  bool Delete(std::string_view key) { return cache().Delete(key).value(); }

  // Runs `start(callback)` and waits for the callback.
  template <typename T, typename Start>
  static absl::StatusOr<T> Await(Start start) {
    auto promise = std::make_shared<std::promise<absl::StatusOr<T>>>();
    start([promise](absl::StatusOr<T> got) {
      promise->set_value(std::move(got));
    });
    return promise->get_future().get();
  }
  absl::StatusOr<Version> TryInvalidate(Scope scope, Names names,
                                        Duration grace = {}) {
    return Await<Version>([&](Callback<Version> done) {
      if (scope == Scope::kTag) {
        cache().InvalidateTags(names, grace, std::move(done));
      } else if (scope == Scope::kNamespace) {
        cache().InvalidateNamespaces(names, grace, std::move(done));
      } else {
        cache().Flush(std::move(done));
      }
    });
  }
  Version InvalidateTag(std::string_view tag, Duration grace = {}) {
    return TryInvalidate(Scope::kTag, {tag}, grace).value();
  }
  Version InvalidateNamespace(std::string_view name, Duration grace = {}) {
    return TryInvalidate(Scope::kNamespace, {name}, grace).value();
  }
  Version Flush() { return TryInvalidate(Scope::kEverything, {}).value(); }
  Version TagVersion(std::string_view tag, Duration max_staleness = {}) {
    return Await<Versions>([&](Callback<Versions> done) {
             cache().GetVersions({tag}, {}, max_staleness, std::move(done));
           })
        .value()
        .tags.at(0);
  }

  Stats stats() { return cache().GetStats(); }
  static std::string Key(std::string_view stem, int64_t number) {
    return std::string(stem) + std::to_string(number);
  }

  test::TempDir dir_;
  test::FakeClock clock_;
  Options options_;
  std::unique_ptr<Cache> cache_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_TESTS_UNIT_CACHE_FIXTURE_H_
