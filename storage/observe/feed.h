#ifndef DEPCACHE_STORAGE_OBSERVE_FEED_H_
#define DEPCACHE_STORAGE_OBSERVE_FEED_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "common/mutex.h"
#include "storage/base/clock.h"
#include "storage/base/names.h"

namespace depcache::storage {

// What one call invalidated.
struct Announcement {
  Scope scope = Scope::kTag;
  // Canonical; none for a Flush.
  std::vector<std::string> names{};
  Duration grace{};
  Version version = 0;
};

// The invalidations that some watcher has yet to read. All watchers share one
// copy, and when that is too large the slowest lose its oldest part.
// Thread-safe.
class Feed {
 public:
  static constexpr size_t kMaxWatchers = 256;

  // One reader's place. It must not outlive the feed.
  class Watcher {
   public:
    using Visitor =
        absl::FunctionRef<void(const Announcement&, const std::string& name)>;

    ~Watcher();
    Watcher(const Watcher&) = delete;
    Watcher& operator=(const Watcher&) = delete;

    // Visits, under the feed's lock, the matches among a bounded number of
    // names, and wakes itself if there are more. Returns whether some before
    // them were lost.
    bool Read(Visitor visit);

   private:
    friend class Feed;

    Watcher(Feed& feed, std::string prefix, std::function<void()> wake);
    bool MayWant(const Announcement& announcement) const;
    bool Matches(Scope scope, std::string_view name) const;

    Feed& feed_;
    const std::string prefix_;
    const std::function<void()> wake_;
    // The next announcement and its next name, under the feed's lock.
    uint64_t next_ = 0;
    size_t next_name_ = 0;
  };

  explicit Feed(size_t max_bytes) : max_bytes_(max_bytes) {}

  // `wake` runs under the feed's lock when there may be something to read,
  // and not again before a Read.
  absl::StatusOr<std::unique_ptr<Watcher>> Watch(std::string_view prefix,
                                                 std::function<void()> wake);

  // If not, there is no need to announce.
  bool watched() const { return watched_; }
  void Announce(Announcement announcement);

 private:
  // Drops what all have read, and what is too much.
  void Trim() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const size_t max_bytes_;
  std::atomic<bool> watched_ = false;
  Mutex mutex_;
  std::vector<Watcher*> watchers_ ABSL_GUARDED_BY(mutex_);
  std::deque<Announcement> kept_ ABSL_GUARDED_BY(mutex_);
  // The number of the first of them.
  uint64_t first_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_OBSERVE_FEED_H_
