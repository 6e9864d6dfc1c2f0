#include "storage/observe/feed.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/limits.h"

namespace depcache::storage {
namespace {

// Of the names that one Read examines, as BytesOfName counts them.
constexpr size_t kBytesPerRead = size_t{32} << 10;
// The thread that announces also acknowledges, so it leaves a longer list of
// names to the watchers' own threads.
constexpr size_t kMostNamesToPassOver = 64;

size_t BytesOfName(const std::string& name) {
  return sizeof(std::string) + name.size();
}

size_t BytesOf(const Announcement& announcement) {
  size_t bytes = sizeof(Announcement);
  for (const std::string& name : announcement.names) bytes += BytesOfName(name);
  return bytes;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Feed::Watcher>> Feed::Watch(
    std::string_view prefix, std::function<void()> wake) {
  if (!prefix.empty()) DEPCACHE_RETURN_IF_ERROR(CheckName("prefix", prefix));
  const Lock lock(mutex_);
  if (watchers_.size() == kMaxWatchers) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "the server has ", kMaxWatchers, " watchers, which is the limit"));
  }
  std::unique_ptr<Watcher> watcher(
      new Watcher(*this, std::string(prefix), std::move(wake)));
  watcher->next_ = first_ + kept_.size();
  watchers_.push_back(watcher.get());
  watched_ = true;
  return watcher;
}

void Feed::Announce(Announcement announcement) {
  if (announcement.scope == Scope::kEverything) announcement.names = {""};
  if (announcement.names.empty()) return;
  const Lock lock(mutex_);
  const uint64_t number = first_ + kept_.size();
  for (Watcher* watcher : watchers_) {
    // One that is behind has been woken already.
    if (watcher->next_ != number) continue;
    if (watcher->MayWant(announcement)) {
      watcher->wake_();
    } else {
      ++watcher->next_;
    }
  }
  bytes_ += BytesOf(announcement);
  kept_.push_back(std::move(announcement));
  Trim();
}

void Feed::Trim() {
  uint64_t needed = first_ + kept_.size();
  for (const Watcher* watcher : watchers_)
    needed = std::min(needed, watcher->next_);
  // The newest stays whatever its size, or even a quick watcher would miss it.
  while (first_ < needed || (bytes_ > max_bytes_ && kept_.size() > 1)) {
    bytes_ -= BytesOf(kept_.front());
    kept_.pop_front();
    ++first_;
  }
}

Feed::Watcher::Watcher(Feed& feed, std::string prefix,
                       std::function<void()> wake)
    : feed_(feed), prefix_(std::move(prefix)), wake_(std::move(wake)) {}

Feed::Watcher::~Watcher() {
  const Lock lock(feed_.mutex_);
  std::erase(feed_.watchers_, this);
  feed_.watched_ = !feed_.watchers_.empty();
  feed_.Trim();
}

bool Feed::Watcher::Read(Visitor visit) {
  const Lock lock(feed_.mutex_);
  const bool missed = next_ < feed_.first_;
  if (missed) {
    next_ = feed_.first_;
    next_name_ = 0;
  }
  const uint64_t end = feed_.first_ + feed_.kept_.size();
  for (size_t bytes = 0; next_ < end && bytes < kBytesPerRead;) {
    const Announcement& announcement = feed_.kept_[next_ - feed_.first_];
    const std::string& name = announcement.names[next_name_];
    bytes += BytesOfName(name);
    if (Matches(announcement.scope, name)) visit(announcement, name);
    if (++next_name_ == announcement.names.size()) {
      ++next_;
      next_name_ = 0;
    }
  }
  if (next_ < end) wake_();
  // That visits every watcher, so a little is left for the next Announce.
  if (feed_.bytes_ > kBytesPerRead) feed_.Trim();
  return missed;
}

bool Feed::Watcher::MayWant(const Announcement& announcement) const {
  return announcement.names.size() > kMostNamesToPassOver ||
         std::ranges::any_of(announcement.names, [&](const std::string& name) {
           return Matches(announcement.scope, name);
         });
}

bool Feed::Watcher::Matches(Scope scope, std::string_view name) const {
  if (scope == Scope::kEverything || name.starts_with(prefix_)) return true;
  return scope == Scope::kNamespace && prefix_.starts_with(name) &&
         prefix_[name.size()] == ':';
}

}  // namespace depcache::storage
