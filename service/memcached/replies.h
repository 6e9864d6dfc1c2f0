#ifndef DEPCACHE_SERVICE_MEMCACHED_REPLIES_H_
#define DEPCACHE_SERVICE_MEMCACHED_REPLIES_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "service/base/buffer_pool.h"
#include "service/memcached/command.h"

namespace depcache::service::memcached {

inline absl::Status NoMemoryForReply() {
  return absl::ResourceExhaustedError("out of memory writing get response");
}

// One connection's unsent replies, in order. A reply that is not known yet
// leaves a gap, which holds back those after it. Not thread-safe.
class Replies {
 public:
  Replies(BufferPool& pool, size_t max_gaps)
      : claim_(pool, 2 * kHighWater), max_gaps_(max_gaps) {}

  // Where to append.
  std::string& tail() { return gaps_.empty() ? ready_ : gaps_.back().after; }
  // Adds the CRLF.
  void AddLine(std::string_view line) { tail().append(line).append("\r\n"); }
  // Whether the server can spare the memory for `bytes` more.
  bool Reserve(size_t bytes) { return claim_.Resize(size() + bytes); }

  // Returns the gap's number, for FillGap.
  uint64_t AddGap(const Envelope& command);
  // The same, but it also holds back what tail() has beyond `offset`.
  uint64_t AddGapAt(size_t offset);
  // `text` is empty or a whole reply.
  void FillGap(uint64_t number, std::string text);

  // Whether to stop running commands until some of this is sent.
  bool full() const {
    return size() >= kHighWater || gaps_.size() >= max_gaps_;
  }
  bool waiting() const { return !gaps_.empty(); }

  std::string_view sendable() const {
    return std::string_view(ready_).substr(sent_);
  }
  void MarkSent(size_t bytes);

 private:
  static constexpr size_t kHighWater = size_t{32} << 10;

  struct Gap {
    Envelope command{};
    bool filled = false;
    std::string text{};
    std::string after{};
  };

  size_t size() const {
    return ready_.size() + middle_bytes_ +
           (gaps_.empty() ? 0 : gaps_.back().after.size());
  }

  BufferPool::Claim claim_;
  const size_t max_gaps_;
  std::string ready_;
  size_t sent_ = 0;
  std::deque<Gap> gaps_;
  uint64_t first_gap_ = 0;
  // Of all in `gaps_` but the last `after`.
  size_t middle_bytes_ = 0;
};

// The line that reports `status`.
std::string ErrorLine(const absl::Status& status);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_REPLIES_H_
