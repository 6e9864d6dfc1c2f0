#ifndef DEPCACHE_SERVICE_MEMCACHED_COMMAND_H_
#define DEPCACHE_SERVICE_MEMCACHED_COMMAND_H_

// The command lines of memcached's text protocol, and of our extensions.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

namespace depcache::service::memcached {

inline constexpr size_t kMaxKeyBytes = 250;

enum class Verb {
  kInvalid,
  kGet,
  kGets,
  kGat,
  kGats,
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
  kFlushAll,
  kStats,
  kVersion,
  kVerbosity,
  kQuit,
  kDependency,
  kAddTag,
  kInvalidateTag,
  kInvalidateNamespace,
};

// Its views point into the line.
struct Command {
  bool retrieves() const { return verb >= Verb::kGet && verb <= Verb::kGats; }
  bool wants_unique() const {
    return verb == Verb::kGets || verb == Verb::kGats;
  }
  bool touches() const { return verb == Verb::kGat || verb == Verb::kGats; }

  Verb verb = Verb::kInvalid;
  // The reply to an invalid line.
  std::string_view error{};
  bool noreply = false;

  std::string_view key{};
  // The keys, tags, namespaces or arguments that follow, for NextWord.
  std::string_view words{};
  uint32_t flags = 0;
  // Also the delay of flush_all.
  int64_t exptime = 0;
  // The unique of cas, or the amount of incr and decr.
  uint64_t number = 0;
  // The size of the data block that follows, without its CRLF. An invalid
  // command may have one too.
  std::optional<size_t> data_bytes{};
};

// `line` is without its ending.
Command ParseCommand(std::string_view line);

// The longest that a line which begins with `start` may be.
size_t MaxLineBytes(std::string_view start);

// Takes the next word off `text`. Empty when none is left.
std::string_view NextWord(std::string_view& text);
std::vector<std::string_view> SplitWords(std::string_view text);

// Reads a value as incr does: a decimal number, with any white space around it.
std::optional<uint64_t> ParseCounter(std::string_view value);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_COMMAND_H_
