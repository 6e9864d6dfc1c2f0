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

absl::Status AddTags(const std::vector<std::string>& tags) {
  for (auto frame = frames.rbegin(); frame != frames.rend(); ++frame) {
    if (frame->reads == nullptr) continue;
    std::vector<std::string>& added = frame->reads->tags();
    added.insert(added.end(), tags.begin(), tags.end());
    return absl::OkStatus();
  }
  return absl::FailedPreconditionError(
      "AddTags was called outside a loader, or on another thread");
}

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
    return frame.client == &client && frame.reads->keys_.contains(key);
  });
}

bool ReadSet::MayUseCopies(const Client& client) {
  const auto outermost = std::ranges::find_if(
      frames, [](const Frame& frame) { return frame.reads != nullptr; });
  return std::all_of(outermost, frames.end(), [&](const Frame& frame) {
    return frame.client == &client;
  });
}

SourceTime ReadSet::EnclosingSource() {
  for (auto frame = frames.rbegin(); frame != frames.rend(); ++frame) {
    if (frame->reads != nullptr) return frame->reads->source_;
  }
  return std::nullopt;
}

void ReadSet::BeginRead() {
  const Lock lock(mutex_);
  ++unfinished_;
}

void ReadSet::EndRead(std::string_view key, int64_t version) {
  const Lock lock(mutex_);
  --unfinished_;
  if (spoiled_) return;
  if (keys_.contains(key)) {
    // The fill token guards a key against itself, but not against its siblings.
    spoiled_ = keys_.size() > 1;
    return;
  }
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
