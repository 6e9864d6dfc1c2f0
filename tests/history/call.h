#ifndef DEPCACHE_TESTS_HISTORY_CALL_H_
#define DEPCACHE_TESTS_HISTORY_CALL_H_

#include <chrono>
#include <cstdint>
#include <limits>
#include <string>
#include <vector>

namespace depcache::history {

// Nanoseconds since the history began. No two of one process are equal, except
// that the calls of one message share their start and their end.
using Time = int64_t;
inline constexpr Time kNever = std::numeric_limits<Time>::max();
// Zero means none: no TTL, no grace, or no staleness accepted.
using Duration = std::chrono::nanoseconds;

// Bounds on when the server takes `span` to be over, if it began at `from`.
Time Earliest(Time from, Duration span);
Time Latest(Time from, Duration span);

// A Set writes a value that names its item, and the sum of an Increment names a
// new one. Zero is no item.
using ItemId = int64_t;

enum class Kind : uint8_t {
  kGet,
  kSet,
  kIncrement,
  kDelete,
  kTouch,  // Only to bring an expiry forward.
  kAddDependency,
  kAddTag,
  kInvalidateTag,
  kInvalidateNamespace,
  kFlush,
  kTagVersion,
  kNamespaceVersion,
  kWasEvicted,  // Inspect; kOk unless it shows the key live or killed.
};

enum class Mode : uint8_t { kAlways, kAdd, kReplace, kCompare };

enum class Outcome : uint8_t {
  kUnknown,  // It failed: it may take effect at any later time, or never.
  kOk,
  kNotFound,
  kExists,
  kMismatch,
  kStaleFill,
  kDependencyMissing,
  kCycle,
};

// A key, and the item that a client saw there, if it names one.
struct Input {
  std::string key;
  ItemId item = 0;
  int64_t version = 0;
};

// One call and its answer.
struct Call {
  Kind kind = Kind::kGet;
  std::string name{};  // The key, tag or namespace.
  std::vector<std::string> tags{};
  std::vector<Input> depends_on{};
  Mode mode = Mode::kAlways;
  Input expected{};  // For Mode::kCompare.
  // Given to a Set or returned by a miss, and when that miss had ended.
  std::string fill_token{};
  Time missed_by = kNever;
  Duration ttl{};
  Duration grace{};
  Duration max_staleness{};
  int64_t delta = 0;
  // Of a Set's value, which is a plain number if there is none.
  size_t padding = 0;
  // For a Set that stores the value of an earlier one again. After a refill
  // that may have made a new item, nobody refills that value any more.
  Input refills{};

  Outcome outcome = Outcome::kUnknown;
  std::string value{};  // Dropped before the call is recorded.
  ItemId item = 0;      // Written or read. Zero for a hit on a torn value.
  int64_t version = 0;  // Zero if the protocol does not tell.
  bool stale = false;
  // Whether the caller keeps copies, and this live hit may have come from one.
  bool keeps_copies = false;
  bool near = false;
  // For a miss under memory pressure: whether the Inspect that followed left
  // room for an eviction of this very key, and when that Inspect ended.
  bool evicted = false;
  Time inspected_by = 0;

  Time start = 0;
  Time end = kNever;
  std::string route{};  // The protocol and the address.
  std::string error{};

  bool ok() const { return outcome == Outcome::kOk; }
  bool unknown() const { return outcome == Outcome::kUnknown; }
  bool on_key() const { return kind <= Kind::kAddTag; }
  bool is_hit() const { return kind == Kind::kGet && ok(); }
  bool is_refill() const { return refills.item != 0; }
  // Whether a refill got its item back, which is no change.
  bool restored() const {
    return is_refill() && ok() && version == refills.version;
  }
  // Whether it made a new item, or its outcome leaves room for that.
  bool may_have_stored() const {
    return (kind == Kind::kSet || kind == Kind::kIncrement) &&
           (ok() || unknown()) && !restored();
  }
};

// In order of start; the calls of one message in their own order.
using History = std::vector<Call>;

// Whether both keys have the same part in braces.
bool ShareASlot(const std::string& key, const std::string& other);

// One line for a counter-example.
std::string Describe(const Call& call);

// A value in which every byte depends on `item`. Without padding, the number.
std::string MakeValue(ItemId item, size_t padding);
// Zero unless `value` is, byte for byte, one that MakeValue returns.
ItemId ItemOfValue(const std::string& value);

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_CALL_H_
