#ifndef DEPCACHE_STORAGE_HOLDS_HOLDER_H_
#define DEPCACHE_STORAGE_HOLDS_HOLDER_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/node_hash_map.h"
#include "absl/status/status.h"
#include "absl/types/span.h"
#include "storage/holds/hold_table.h"
#include "storage/types.h"

namespace depcache::storage {

// As HoldRequest and HoldResponse in cache.proto.
struct FromHolder {
  uint64_t ping = 0;
  uint64_t recalled = 0;
  absl::Span<const uint64_t> release{};
  bool leave = false;
};
struct ToHolder {
  HolderId holder = 0;
  uint64_t recall = 0;
  std::vector<std::string> keys{};
  bool all = false;
  uint64_t pong = 0;
  Duration time{};
};

// Must not block.
using AfterRecalls = std::function<void(absl::Status)>;

// One call of Holds::Await.
struct Wait {
  AfterRecalls done;
  // Set if it waits for a holder of this run.
  std::optional<Instant> began{};
  size_t recalls_left = 0;
};

// One client's stream: its time, and the recalls that it has yet to answer.
//
// A pong travels behind every recall that was made before it. So a client that
// has not seen a recall has no more time than it had when that was made, and
// the recall is done by then whether it is answered or not.
//
// Not thread-safe.
class Holder {
 public:
  struct Recall {
    Instant deadline;
    // The counter before the changes that it, or any later recall, is for.
    Version before;
    std::vector<uint64_t> holds{};
    std::vector<std::shared_ptr<Wait>> waits{};
  };

  // It ends at `ends` unless it gets a pong.
  Holder(HolderId id, Instant ends, std::function<void()> wake)
      : id_(id), ends_(ends), wake_(std::move(wake)) {}

  HolderId id() const { return id_; }
  Instant ends() const { return ends_; }
  // Whether it has been told its id.
  bool greeted() const { return greeted_; }

  bool connected() const { return wake_ != nullptr; }
  void Disconnect() { wake_ = nullptr; }
  void Wake() const {
    if (connected()) wake_();
  }

  // Whether the message may come now.
  absl::Status Check(const FromHolder& message) const;
  // Its pong will give `time` from `now`.
  void NotePing(uint64_t ping, Instant now, Duration time);
  // Adds a hold to the recall that is not sent yet, and returns its number.
  uint64_t AddToRecall(uint64_t hold, std::string_view key, Version before);
  std::optional<ToHolder> TakeMessage();

  // Recalls are numbered from 1, and those after last_done() are out.
  uint64_t last_done() const { return last_done_; }
  uint64_t last_recall() const { return last_done_ + out_.size(); }
  bool has_recalls_out() const { return !out_.empty(); }
  // These require a recall that is out.
  Recall& recall(uint64_t number) { return out_[number - last_done_ - 1]; }
  const Recall& oldest_recall() const { return out_.front(); }
  Recall TakeOldestRecall();

  // By number. Holds keeps these in step with its table.
  absl::node_hash_map<uint64_t, HoldTable::Hold> holds;
  // What they would take if no other holder shared an item.
  size_t bytes = 0;
  // The next of them to be checked for being idle.
  uint64_t hand = 0;
  // Whether it has missed a deadline since it last answered a recall.
  bool late = false;

 private:
  const HolderId id_;
  Instant ends_;
  std::function<void()> wake_;
  bool greeted_ = false;
  uint64_t last_ping_ = 0;
  uint64_t last_done_ = 0;
  uint64_t last_sent_ = 0;
  std::deque<Recall> out_;

  ToHolder unsent_;
  size_t unsent_key_bytes_ = 0;
  // Where the unsent pong puts `ends_`.
  Instant offered_end_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_HOLDS_HOLDER_H_
