#include <array>
#include <atomic>
#include <future>
#include <random>
#include <thread>

#include "storage/holds/holds.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class ThreadsTest : public CacheFixture {
 protected:
  ThreadsTest() { options_.background_reclaim = true; }

  template <typename Work>
  void RunThreads(int count, Work work) {
    cache();
    std::vector<std::jthread> threads;
    threads.reserve(count);
    for (int i = 0; i < count; ++i) threads.emplace_back(work, i);
  }
};

TEST_F(ThreadsTest, NoIncrementIsLost) {
  Set({.key = "n", .value = "0"});
  RunThreads(4, [&](int /*thread*/) {
    for (int i = 0; i < 5000; ++i)
      ASSERT_THAT(cache().Increment("n", 1), IsOk());
  });
  EXPECT_EQ(Get("n").value, "20000");
}

TEST_F(ThreadsTest, WhoeverJoinsACascadeSeesItsEnd) {
  for (int round = 0; round < 20; ++round) {
    Put("c0");
    for (int i = 1; i <= 2000; ++i) Put(Key("c", i), {Key("c", i - 1)});
    RunThreads(3, [&](int thread) {
      Delete(Key("c", thread));
      EXPECT_FALSE(Live("c2000"));
    });
  }
}

// A client that keeps a copy of one key. Thread-safe.
class CopyKeeper {
 public:
  CopyKeeper(Cache& cache, std::string key)
      : cache_(cache),
        key_(std::move(key)),
        id_(cache.holds().Connect([] {}).value()) {
    EXPECT_THAT(cache_.holds().Receive(id_, {.ping = 1}), IsOk());
    Listen();
  }

  // The version of the copy, or zero.
  Version copy() const { return copy_; }

  // Only one thread calls these two. A recall that comes between them is heard
  // after the answer, as if that had been faster.
  void Read() {
    if (copy_ != 0) return;
    const auto keep = [&](const Lookup& got) {
      if (got.hold != 0) copy_ = got.version;
    };
    EXPECT_THAT(cache_.Get(key_, {.holder = id_}, keep), IsOk());
  }
  void Listen() {
    const ToHolder message = cache_.holds().Next(id_)->value_or(ToHolder{});
    if (message.recall == 0) return;
    copy_ = 0;
    EXPECT_THAT(cache_.holds().Receive(id_, {.recalled = message.recall}),
                IsOk());
  }

 private:
  Cache& cache_;
  const std::string key_;
  const HolderId id_;
  std::atomic<Version> copy_ = 0;
};

TEST_F(ThreadsTest, NoCopyOutlivesTheAcknowledgementOfItsDeath) {
  options_.near_timeout = 1h;
  cache();
  clock_.Advance(1s);
  std::array keepers = {CopyKeeper(cache(), "row"), CopyKeeper(cache(), "page"),
                        CopyKeeper(cache(), "page")};
  std::atomic<int> writers = 2;
  const auto change = [&](int round) {
    PutTagged("row", {"t"});
    const Version last = Set({.key = "page", .depends_on = {{"row"}}}).version;
    if (round % 4 < 2) std::this_thread::sleep_for(100us);
    if (round % 2 == 0) {
      InvalidateTag("t");
    } else {
      Delete("row");
      Recalls recalls;
      cache().holds().AddRecallsOf("row", recalls);
      Await<bool>([&](const Callback<bool>& done) {
        cache().holds().Await(recalls,
                              [done](const absl::Status&) { done(true); });
      }).value();
    }
    for (const CopyKeeper& keeper : keepers) {
      const Version copy = keeper.copy();
      EXPECT_TRUE(copy == 0 || copy > last) << round;
    }
  };
  RunThreads(5, [&](int thread) {
    if (thread >= 3) {
      for (int round = 0; round < 200; ++round) change(round);
      --writers;
      return;
    }
    for (; writers > 0; std::this_thread::sleep_for(10us)) {
      keepers[thread].Read();
      keepers[thread].Listen();
    }
  });
  EXPECT_GT(stats().near.waits, 0);
}

TEST_F(ThreadsTest, EveryKindOfCallAtOnceKeepsTheStructuresWhole) {
  options_.memory_bytes = 64 << 10;
  options_.inline_cascade_steps = 2;
  options_.cycles = CyclePolicy::kAllow;
  RunThreads(4, [&](int thread) {
    std::mt19937 random(thread);
    const auto name = [&] {
      return Key("n", static_cast<int>(random() % 8)) +
             Key(":r.", static_cast<int>(random() % 40));
    };
    const auto ignore = [](const absl::StatusOr<Version>&) {};
    for (int i = 0; i < 20'000; ++i) {
      const std::string key = name();
      const std::string other = name();
      const std::string tag = Key("t", static_cast<int>(random() % 50));
      const std::string value(400, key.back());
      const uint32_t dice = random() % 100;
      if (dice < 30) {
        const Answer answer = Get(key);
        ASSERT_TRUE(!answer.found || answer.value == value);
      } else if (dice < 55) {
        Set({.key = key, .value = value, .ttl = dice * 1ms, .tags = {tag}});
      } else if (dice < 70) {
        cache()
            .Set({.key = key,
                  .value = value,
                  .depends_on = {{other}},
                  .mode = SetMode::kAdd})
            .IgnoreError();
      } else if (dice < 85) {
        cache().AddDependency(key, {{other}}).IgnoreError();
      } else if (dice < 89) {
        cache().AddTag(key, {tag}).IgnoreError();
      } else if (dice < 92) {
        cache().Touch(key, 1s).IgnoreError();
      } else if (dice < 94) {
        Delete(key);
      } else if (dice < 96) {
        clock_.Advance(1ms);
      } else if (dice < 98) {
        ASSERT_THAT(cache().QueryDimension({.part = "n0:r"}), IsOk());
      } else if (dice < 99) {
        cache().InvalidateTags({tag}, {}, ignore);
      } else {
        cache().InvalidateNamespaces({key}, {}, ignore);
      }
    }
  });
  EXPECT_GT(stats().died(Cause::kEvicted), 0);
  EXPECT_GT(stats().died(Cause::kDependency), 0);
  Flush();
  cache().Reclaim();
  EXPECT_EQ(stats().items + stats().evicted_records + stats().edges, 0);
}

}  // namespace
}  // namespace depcache::storage
