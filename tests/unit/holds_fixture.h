#ifndef DEPCACHE_TESTS_UNIT_HOLDS_FIXTURE_H_
#define DEPCACHE_TESTS_UNIT_HOLDS_FIXTURE_H_

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "storage/holds/holds.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::storage {

// A cache that allows copies, and the calls of its holders.
class HoldsFixture : public CacheFixture {
 protected:
  static constexpr Duration kTimeout = 10s;

  HoldsFixture() { options_.near_timeout = kTimeout; }

  Holds& holds() { return cache().holds(); }
  NearStats near() { return stats().near; }
  void Pass(Duration time) {
    clock_.Advance(time);
    holds().Expire();
  }

  // Has had its first pong. The first one comes after a new directory's wait.
  HolderId Join() {
    cache();
    if (pings_ == 0) Pass(1s);
    const HolderId holder = holds().Connect([] {}).value();
    Ping(holder);
    EXPECT_EQ(Hear(holder).holder, holder);
    return holder;
  }
  void Say(HolderId holder, const FromHolder& message) {
    EXPECT_THAT(holds().Receive(holder, message), IsOk());
  }
  void Ping(HolderId holder) { Say(holder, {.ping = ++pings_}); }
  // Empty if there is no message.
  ToHolder Hear(HolderId holder) {
    return holds().Next(holder).value().value_or(ToHolder{});
  }
  // Answers the next recall, and returns its keys.
  std::vector<std::string> Comply(HolderId holder) {
    const ToHolder message = Hear(holder);
    Say(holder, {.recalled = message.recall});
    return message.keys;
  }

  // Its views are empty.
  Lookup Hold(HolderId holder, std::string_view key) {
    Lookup kept;
    const auto keep = [&](const Lookup& got) {
      kept = got;
      kept.value = kept.fill_token = {};
    };
    EXPECT_THAT(cache().Get(key, {.max_staleness = 1h, .holder = holder}, keep),
                IsOk());
    return kept;
  }

  Recalls RecallsOf(std::string_view key) {
    Recalls recalls;
    holds().AddRecallsOf(key, recalls);
    return recalls;
  }
  // Turns true when a change of `key`, made just now, may be acknowledged.
  std::shared_ptr<std::atomic<bool>> Acknowledged(std::string_view key) {
    auto done = std::make_shared<std::atomic<bool>>(false);
    holds().Await(RecallsOf(key),
                  [done](const absl::Status& status) { *done = status.ok(); });
    return done;
  }
  // Does not wait for its end. Returns whether that waits for a recall.
  bool InvalidationWaits(Scope scope, std::string_view name,
                         Duration grace = {}) {
    const int64_t before = near().waits;
    const auto ignore = [](const absl::StatusOr<Version>&) {};
    if (scope == Scope::kTag) {
      cache().InvalidateTags({name}, grace, ignore);
    } else if (scope == Scope::kNamespace) {
      cache().InvalidateNamespaces({name}, grace, ignore);
    } else {
      cache().Flush(ignore);
    }
    return near().waits > before;
  }

 private:
  uint64_t pings_ = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_TESTS_UNIT_HOLDS_FIXTURE_H_
