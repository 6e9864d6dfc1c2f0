#include "clients/cpp/src/read_set.h"

#include <algorithm>
#include <utility>

namespace depcache {
namespace {

constexpr size_t kMaxDependencies = 10'000;

// A running loader, or with both null an Untracked.
struct Frame {
  const Client* client = nullptr;
  std::shared_ptr<internal::ReadSet> reads;
};

// Outermost first.
thread_local std::vector<Frame> frames;

}  // namespace

Untracked::Untracked() { frames.emplace_back(); }
Untracked::~Untracked() { frames.pop_back(); }

namespace internal {

Tracking::Tracking(const Client& client, std::shared_ptr<ReadSet> reads) {
  frames.push_back({&client, std::move(reads)});
}
Tracking::~Tracking() { frames.pop_back(); }

std::shared_ptr<ReadSet> ReadSet::Current(const Client& client) {
  for (auto frame = frames.rbegin(); frame != frames.rend(); ++frame) {
    if (frame->client == &client || frame->client == nullptr) {
      return frame->reads;
    }
  }
  return nullptr;
}

bool ReadSet::IsLoading(const Client& client, std::string_view key) {
  return std::ranges::any_of(frames, [&](const Frame& frame) {
    return frame.client == &client && frame.reads->key_ == key;
  });
}

void ReadSet::BeginRead() {
  const Lock lock(mutex_);
  ++unfinished_;
}

void ReadSet::EndRead(std::string_view key, int64_t version) {
  const Lock lock(mutex_);
  --unfinished_;
  if (spoiled_ || key == key_) return;
  const int64_t first = versions_.emplace(key, version).first->second;
  spoiled_ =
      version == 0 || version != first || versions_.size() > kMaxDependencies;
}

std::optional<std::vector<Dependency>> ReadSet::Dependencies() {
  const Lock lock(mutex_);
  if (spoiled_ || unfinished_ > 0) return std::nullopt;
  std::vector<Dependency> dependencies;
  for (const auto& [key, version] : versions_) {
    dependencies.push_back({key, version});
  }
  return dependencies;
}

}  // namespace internal
}  // namespace depcache
