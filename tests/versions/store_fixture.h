#ifndef DEPCACHE_TESTS_VERSIONS_STORE_FIXTURE_H_
#define DEPCACHE_TESTS_VERSIONS_STORE_FIXTURE_H_

#include <chrono>
#include <functional>
#include <future>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "storage/versions/version_store.h"
#include "tests/support/fake_clock.h"
#include "tests/support/faulty_file_system.h"
#include "tests/support/temp_dir.h"

namespace depcache::storage {

using namespace std::chrono_literals;
using ::testing::HasSubstr;
using Fault = test::FaultyFileSystem::Fault;
using Tear = test::FaultyFileSystem::Tear;

// The result of a callback.
template <typename T>
class Pending {
 public:
  Callback<T> callback() const {
    return [promise = promise_](absl::StatusOr<T> result) {
      promise->set_value(std::move(result));
    };
  }
  bool ready() const {
    return future_.wait_for(0s) == std::future_status::ready;
  }
  absl::StatusOr<T> Wait() const { return future_.get(); }

 private:
  std::shared_ptr<std::promise<absl::StatusOr<T>>> promise_ =
      std::make_shared<std::promise<absl::StatusOr<T>>>();
  std::shared_future<absl::StatusOr<T>> future_ = promise_->get_future();
};

inline bool Eventually(const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(1ms);
  }
  return true;
}

// `count` distinct names of about `bytes` bytes.
inline std::vector<std::string> ManyNames(const std::string& prefix, int count,
                                          size_t bytes) {
  std::vector<std::string> names;
  for (int i = 0; i < count; ++i) {
    names.push_back(prefix + std::to_string(i) + std::string(bytes, '.'));
  }
  return names;
}

class StoreFixture : public ::testing::Test {
 protected:
  StoreFixture() {
    options_.data_dir = temp_ / "data";
    options_.clock = &clock_;
    options_.file_system = files_;
    options_.log = [this](Severity /*severity*/, std::string_view line) {
      const std::lock_guard lock(log_mutex_);
      log_.emplace_back(line);
    };
  }
  ~StoreFixture() override {
    files_->HoldSyncs(false);
    files_->HoldReads(false);
  }

  absl::Status TryOpen() {
    store_.reset();
    auto store = VersionStore::Open(options_, counter_);
    if (!store.ok()) return store.status();
    store_ = *std::move(store);
    return absl::OkStatus();
  }
  void Open() { ASSERT_EQ(TryOpen(), absl::OkStatus()); }

  // Leaves the directory as kill -9 would.
  void Kill() {
    files_->Fail(Fault::kIoError);
    store_.reset();
    files_->Heal();
  }
  void LosePower(Tear tear = Tear::kCut) {
    Kill();
    files_->DropUnsyncedWrites(tear);
  }

  Pending<Version> Begin(Scope scope, std::vector<std::string> names,
                         Duration grace = {}) {
    Pending<Version> pending;
    store_->Record(scope, std::move(names), grace, pending.callback());
    return pending;
  }
  absl::StatusOr<Version> TryInvalidate(const std::string& tag) {
    return Begin(Scope::kTag, {tag}).Wait();
  }
  Version Invalidate(const std::string& tag, Duration grace = {}) {
    return Begin(Scope::kTag, {tag}, grace).Wait().value();
  }
  Version InvalidateNamespace(const std::string& name, Duration grace = {}) {
    return Begin(Scope::kNamespace, {name}, grace).Wait().value();
  }

  Pending<Versions> BeginRead(std::vector<std::string> tags,
                              std::vector<std::string> namespaces = {},
                              Duration max_staleness = {}) {
    Pending<Versions> pending;
    store_->Read(std::move(tags), std::move(namespaces), max_staleness,
                 pending.callback());
    return pending;
  }
  Version Tag(const std::string& tag, Duration max_staleness = {}) {
    return BeginRead({tag}, {}, max_staleness).Wait().value().tags.at(0);
  }
  Version Namespace(const std::string& name, Duration max_staleness = {}) {
    return BeginRead({}, {name}, max_staleness).Wait().value().namespaces.at(0);
  }

  bool Recovers() {
    return Eventually([&] { return store_->stats().healthy; });
  }
  std::vector<std::string> Log() {
    const std::lock_guard lock(log_mutex_);
    return log_;
  }

  test::TempDir temp_;
  test::FakeClock clock_;
  std::shared_ptr<test::FaultyFileSystem> files_ =
      std::make_shared<test::FaultyFileSystem>();
  std::mutex log_mutex_;
  std::vector<std::string> log_;
  Options options_;
  Counter counter_;
  std::unique_ptr<VersionStore> store_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_TESTS_VERSIONS_STORE_FIXTURE_H_
