// The power fails at each write and sync of a cache's life in turn. The clock
// is frozen, so only what is on the disk keeps versions from being reused.

#include <filesystem>
#include <map>
#include <random>

#include "tests/support/faulty_file_system.h"
#include "tests/unit/cache_fixture.h"

namespace depcache::storage {
namespace {

class PowerLossTest : public CacheFixture {
 protected:
  enum class Phase { kOpen, kServing, kSave, kAfterSave, kNever };
  static constexpr int kGroups = 6;

  PowerLossTest() { options_.file_system = files_; }

  // Group i is an item in namespace i with tag i, and a dependent of it.
  static std::string Name(int group) { return Key("g", group); }
  static std::string Input(int group) { return Name(group) + ":input"; }
  static std::string Output(int group) { return Key("output", group); }

  void Fill(int group) {
    const Version input = PutTagged(Input(group), {Name(group)});
    EXPECT_GT(input, last_item_version_);
    last_item_version_ = Put(Output(group), {Input(group)});
    live_[Input(group)] = input;
    live_[Output(group)] = last_item_version_;
  }

  void Invalidate(Scope scope, int group) {
    const std::string name = Name(group);
    const auto version = scope == Scope::kEverything
                             ? TryInvalidate(scope, {})
                             : TryInvalidate(scope, {name});
    if (scope == Scope::kEverything) live_.clear();
    live_.erase(Input(group));
    live_.erase(Output(group));
    if (version.ok()) {
      EXPECT_GT(*version, last_name_version_);
      acknowledged_ = ShownVersions();
    } else if (interrupted_.empty()) {
      interrupted_ = ShownVersions();
    }
    // Even one that is shown while the disk fails must not be given out again.
    last_name_version_ = std::ranges::max(ShownVersions());
  }

  std::vector<Version> ShownVersions() {
    std::vector<Version> shown;
    for (int group = 0; group < kGroups; ++group) {
      const std::string name = Name(group);
      const Versions versions =
          Await<Versions>([&](Callback<Versions> done) {
            cache().GetVersions({name}, {name}, {}, std::move(done));
          }).value();
      shown.insert(shown.end(), {versions.tags[0], versions.namespaces[0]});
    }
    return shown;
  }

  void Serve() {
    for (const Scope scope :
         {Scope::kEverything, Scope::kTag, Scope::kNamespace, Scope::kTag}) {
      for (int i = 0; i < 2; ++i) Fill(RandomGroup());
      Invalidate(scope, RandomGroup());
    }
  }

  // Returns where the power failed.
  Phase LiveUntilThePowerFails(int step) {
    const int failures = files_->failures();
    Phase phase = Phase::kNever;
    const auto passed = [&](Phase now) {
      if (files_->failures() > failures) phase = std::min(phase, now);
    };
    files_->Fail(test::FaultyFileSystem::Fault::kIoError, step);
    auto opened = Cache::Open(options_);
    passed(Phase::kOpen);
    if (opened.ok()) {
      cache_ = *std::move(opened);
      Serve();
      passed(Phase::kServing);
      cache_->Close().IgnoreError();
      passed(std::filesystem::exists(Snapshot()) ? Phase::kAfterSave
                                                 : Phase::kSave);
    }
    cache_.reset();
    const auto& tears = test::FaultyFileSystem::kTears;
    files_->DropUnsyncedWrites(tears[random_() % tears.size()]);
    files_->Heal();
    clock_.Reboot();
    return phase;
  }

  // Expects all of the live items or, unless `warm`, none.
  void RestartAndCheck(bool warm) {
    auto opened = Cache::Open(options_);
    ASSERT_THAT(opened, IsOk());
    cache_ = *std::move(opened);
    if (!acknowledged_.empty()) {
      EXPECT_THAT(ShownVersions(),
                  ::testing::AnyOf(acknowledged_, interrupted_));
    }
    interrupted_.clear();
    std::map<std::string, Version> found;
    for (int group = 0; group < kGroups; ++group) {
      for (const std::string& key : {Input(group), Output(group)}) {
        if (const Answer got = Get(key); got.found) found[key] = got.version;
      }
    }
    if (found.empty() && !warm) live_.clear();
    EXPECT_EQ(found, live_);
    EXPECT_THAT(cache_->CheckInvariants(), IsOk());
  }

  void ServeAndStop() {
    Serve();
    EXPECT_THAT(cache().Close(), IsOk());
    cache_.reset();
  }

  std::string Snapshot() const { return options_.data_dir + "/snapshot"; }
  int RandomGroup() { return static_cast<int>(random_() % kGroups); }

  const std::shared_ptr<test::FaultyFileSystem> files_ =
      std::make_shared<test::FaultyFileSystem>();
  std::mt19937 random_{1};
  std::map<std::string, Version> live_;
  std::vector<Version> acknowledged_;
  // With the call that the power loss failed, which may be in the log.
  std::vector<Version> interrupted_;
  Version last_item_version_ = 0;
  Version last_name_version_ = 0;
  std::map<Phase, int> losses_;
};

TEST_F(PowerLossTest, AtAnyStepAfterAWarmStartNothingGoesBackOrRevives) {
  namespace fs = std::filesystem;
  const std::string copy = dir_ / "old snapshot";
  for (int step = 0; losses_[Phase::kNever] == 0; ++step) {
    // A power loss may also undo the removal of the snapshot that was loaded.
    for (const bool removal_undone : {false, true}) {
      SCOPED_TRACE(Key("step ", step) + (removal_undone ? ", undone" : ""));
      ServeAndStop();
      fs::copy_file(Snapshot(), copy, fs::copy_options::overwrite_existing);
      const Phase phase = LiveUntilThePowerFails(step);
      ++losses_[phase];
      if (removal_undone) {
        fs::copy_file(copy, Snapshot(), fs::copy_options::skip_existing);
      }
      RestartAndCheck(/*warm=*/phase == Phase::kNever);
      ASSERT_FALSE(HasFailure());
    }
  }
  for (const Phase phase :
       {Phase::kOpen, Phase::kServing, Phase::kSave, Phase::kAfterSave}) {
    EXPECT_GT(losses_[phase], 0) << static_cast<int>(phase);
  }
}

TEST_F(PowerLossTest, AtAnyStepOfTheFirstRunNothingGoesBackOrRevives) {
  for (int step = 0; losses_[Phase::kNever] == 0; ++step) {
    SCOPED_TRACE(step);
    options_.data_dir = dir_ / Key("data", step);
    live_.clear();
    acknowledged_.clear();
    last_item_version_ = last_name_version_ = 0;
    const Phase phase = LiveUntilThePowerFails(step);
    ++losses_[phase];
    ASSERT_NO_FATAL_FAILURE(RestartAndCheck(/*warm=*/phase == Phase::kNever));
    ServeAndStop();
    ASSERT_FALSE(HasFailure());
  }
  EXPECT_GT(losses_[Phase::kOpen], 0);
}

}  // namespace
}  // namespace depcache::storage
