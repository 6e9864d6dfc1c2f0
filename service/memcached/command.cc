#include "service/memcached/command.h"

#include <utility>

#include "absl/strings/escaping.h"
#include "service/memcached/binary.h"
#include "service/memcached/classic.h"
#include "service/memcached/meta.h"
#include "storage/base/text.h"

namespace depcache::service::memcached {
namespace {

constexpr std::string_view kBinaryLine = "binary ";

}  // namespace

Command InvalidCommand(std::string_view error) {
  Command command;
  command.error = error;
  return command;
}

Result Failure(absl::Status status) {
  return {.outcome = Outcome::kFailed, .status = std::move(status)};
}

Command ParseLine(std::string_view line) {
  const std::string_view name = NextWord(line);
  return name.size() == 2 && name[0] == 'm' ? ParseMeta(name[1], line)
                                            : ParseClassic(name, line);
}

std::string LineOfBinary(std::string_view head) {
  return std::string(kBinaryLine) + absl::Base64Escape(storage::ToAbsl(head));
}

Command ParseCommand(std::string_view line) {
  if (!line.starts_with(kBinaryLine)) return ParseLine(line);
  line.remove_prefix(kBinaryLine.size());
  auto head = std::make_shared<std::string>();
  if (!absl::Base64Unescape(storage::ToAbsl(line), head.get()) ||
      head->size() != BinaryHeadBytes(*head)) {
    return InvalidCommand(kBadFormat);
  }
  Command command = ParseBinary(*head);
  command.decoded = std::move(head);
  return command;
}

void AppendReply(const Command& command, const Result& result,
                 std::string& out) {
  if (command.noreply) return;
  const bool reads = (command.verb == Verb::kRead && command.wants_value) ||
                     command.verb == Verb::kAccess;
  if (command.quiet &&
      (reads ? result.outcome == Outcome::kMissing : result.succeeded())) {
    return;
  }
  if (command.dialect == Dialect::kBinary) {
    AppendBinaryReply(command, result, out);
  } else if (command.dialect == Dialect::kMeta && !result.is_error()) {
    AppendMetaReply(command, result, out);
  } else {
    AppendClassicReply(command.verb, result, out);
  }
}

std::string ReplyTo(const Envelope& envelope, const absl::Status& status) {
  std::string reply;
  AppendReply({envelope}, status.ok() ? Result{} : Failure(status), reply);
  return reply;
}

}  // namespace depcache::service::memcached
