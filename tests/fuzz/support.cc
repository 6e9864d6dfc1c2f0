#include "tests/fuzz/support.h"

#include <cstdio>
#include <cstdlib>
#include <future>
#include <string>
#include <utility>

#include "tests/support/faulty_file_system.h"

namespace depcache::fuzz {

void Require(bool holds, std::string_view rule) {
  if (holds) return;
  std::fprintf(stderr, "broken: %s\n", std::string(rule).c_str());
  std::abort();
}

void RequireOk(const absl::Status& status) {
  if (!status.ok()) Require(false, status.ToString());
}

std::vector<std::vector<char>> SplitParts(std::string_view input) {
  constexpr std::string_view kSeparator = "\n--\n";
  std::vector<std::vector<char>> parts;
  while (true) {
    const std::string_view part = input.substr(0, input.find(kSeparator));
    parts.emplace_back(part.begin(), part.end());
    if (part.size() == input.size()) return parts;
    input.remove_prefix(part.size() + kSeparator.size());
  }
}

storage::Options QuietOptions() {
  storage::Options options;
  options.file_system = std::make_shared<test::FaultyFileSystem>();
  options.background_reclaim = false;
  return options;
}

ReusedCache::ReusedCache(storage::Duration near_timeout) {
  storage::Options options = QuietOptions();
  options.data_dir = directory_.path();
  options.clock = &clock_;
  options.near_timeout = near_timeout;
  // No input fills it, and a short one can pass the limit of a value.
  options.memory_bytes = size_t{16} << 20;
  options.max_value_bytes = 1000;
  auto opened = storage::Cache::Open(std::move(options));
  RequireOk(opened.status());
  cache_ = *std::move(opened);
  OutlastHolders();
}

void ReusedCache::OutlastHolders() {
  clock_.Advance(cache_->options().near_timeout);
  cache_->Reclaim();
}

void ReusedCache::FinishInput() {
  RequireOk(cache_->CheckInvariants());
  const storage::Stats stats = cache_->GetStats();
  if (stats.memory_bytes == 0) return;

  const auto flushed = std::make_shared<std::promise<absl::Status>>();
  cache_->Flush([flushed](const absl::StatusOr<storage::Version>& version) {
    flushed->set_value(version.status());
  });
  RequireOk(flushed->get_future().get());
  cache_->Reclaim();
  Require(cache_->GetStats().items == 0, "a flush leaves no item");
}

}  // namespace depcache::fuzz
