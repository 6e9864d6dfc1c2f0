#ifndef DEPCACHE_SERVICE_MEMCACHED_COMMAND_H_
#define DEPCACHE_SERVICE_MEMCACHED_COMMAND_H_

// The one set of commands that all three dialects are parsed into, and their
// results. classic.h, meta.h and binary.h each read and write one dialect.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "service/memcached/words.h"
#include "storage/base/clock.h"

namespace depcache::service::memcached {

inline constexpr size_t kMaxKeyBytes = 250;

inline constexpr std::string_view kUnknownCommand = "ERROR";
inline constexpr std::string_view kBadFormat =
    "CLIENT_ERROR bad command line format";

enum class Dialect : uint8_t { kClassic, kMeta, kBinary };

enum class Verb : uint8_t {
  kInvalid,
  // Classic retrievals, of the keys in `words`.
  kGet,
  kGets,
  kGat,
  kGats,
  kQueryDimension,
  // These have a `key`.
  kSet,
  kAdd,
  kReplace,
  kAppend,
  kPrepend,
  kCas,
  kDelete,
  kIncr,
  kDecr,
  kTouch,
  kDependency,
  kAddTag,
  kRead,
  // A read that also shows an outdated item, and takes part in recaching.
  kAccess,
  kDescribe,
  // Invalidations.
  kFlushAll,
  kInvalidateTag,
  kInvalidateNamespace,
  // These concern only the server that gets them.
  kStats,
  kDumpKeys,
  kVersion,
  kNoop,
  kQuit,
};

// What it takes to count a command, or to answer one that failed. It holds no
// views, so it can wait for a late reply.
struct Envelope {
  Verb verb = Verb::kInvalid;
  Dialect dialect = Dialect::kClassic;
  // Classic: hides any reply.
  bool noreply = false;
  // Meta and binary: hides a read's miss, or another command's success.
  bool quiet = false;
  // A delete leaves the item as outdated. So does a cas whose unique is old.
  bool outdates = false;
  // Binary: echoed in the reply.
  uint8_t opcode = 0;
  uint32_t opaque = 0;
  // The item's new expiry, or the delay of flush_all.
  std::optional<int64_t> exptime{};
};

// Its views point into the request, or into `decoded`.
struct Command : Envelope {
  bool retrieves() const {
    return verb >= Verb::kGet && verb <= Verb::kQueryDimension;
  }
  bool wants_unique() const {
    return verb == Verb::kGets || verb == Verb::kGats;
  }

  // Why the command is invalid; in a text dialect, the line that says so.
  std::string_view error{};
  // Nothing after it can be trusted to be a command.
  bool fatal = false;

  // Whether a miss on a key such as "a.*" lists a dimension.
  bool lists = false;
  bool wants_value = false;
  // Binary: the reply has the key.
  bool wants_key = false;
  bool counts_as_use = true;
  // A delete leaves the item, with an empty value.
  bool empties = false;
  uint32_t flags = 0;

  std::string_view key{};
  // The keys, names, arguments or meta flags that follow, for NextWord.
  std::string_view words{};
  // The version that the item must have. A read omits the value if it has.
  std::optional<uint64_t> unique{};
  // The amount of incr and decr, and the value of a counter that they create.
  uint64_t amount = 0;
  uint64_t initial = 0;
  // If given, a miss creates the item with this expiry; a read takes its lease.
  std::optional<int64_t> create_exptime{};
  // A read takes the lease on an item that expires before this.
  int64_t refresh_exptime = 0;
  // The size of the value that follows, without any CRLF. An invalid command
  // may have one too.
  std::optional<size_t> data_bytes{};
  // What arrived in base64, if anything did.
  std::shared_ptr<const std::string> decoded{};
};

// The numbers travel between the members of a cluster.
enum class Outcome : uint8_t {
  kDone = 0,
  // Done by creating a counter.
  kCreated = 1,
  kMissing = 2,
  kOtherVersion = 3,
  kNotStored = 4,
  // The rest are errors.
  kNotANumber = 5,
  kTooLarge = 6,
  kNoMemory = 7,
  kFailed = 8,
};

// Who is to recache the item.
enum class Recacher : uint8_t { kNobody, kThisClient, kAnotherClient };

struct Result {
  bool succeeded() const { return outcome <= Outcome::kCreated; }
  bool is_error() const { return outcome >= Outcome::kNotANumber; }

  Outcome outcome = Outcome::kDone;
  // For kFailed.
  absl::Status status{};
  // Of a read, a counter or `version`.
  std::string_view value{};
  // Of the value that a command stored.
  size_t stored_bytes = 0;
  uint32_t flags = 0;
  uint64_t unique = 0;
  // After the command, and before a read changed it. Nothing means no TTL.
  std::optional<storage::Duration> time_left{};
  std::optional<storage::Duration> time_left_before{};
  bool was_read = false;
  bool outdated = false;
  Recacher recacher = Recacher::kNobody;
};

Command InvalidCommand(std::string_view error);
Result Failure(absl::Status status);

// Reads a classic or meta line, which is without its ending.
Command ParseLine(std::string_view line);

// Members of a cluster forward a command as a line and its data. A text
// command's is its own; this makes one from all of a binary request but its
// value. The first release refuses any line that is not classic.
std::string LineOfBinary(std::string_view head);
// Reads any forwarded line.
Command ParseCommand(std::string_view line);

// Appends the reply, if the command is to get one. Not for retrievals.
void AppendReply(const Command& command, const Result& result,
                 std::string& out);
// The reply for a failure, or for the success of an invalidation.
std::string ReplyTo(const Envelope& envelope, const absl::Status& status);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_COMMAND_H_
