#include "service/memcached/meta.h"

#include <bitset>
#include <chrono>
#include <memory>
#include <optional>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "storage/base/text.h"

namespace depcache::service::memcached {
namespace {

constexpr size_t kMaxOpaqueBytes = 32;

constexpr std::string_view kBadToken =
    "CLIENT_ERROR bad token in command line format";

// The functions that return a string_view fill in `command`, and return the
// error.

std::string_view DecodeKey(Command& command) {
  auto key = std::make_shared<std::string>();
  if (!absl::Base64Unescape(storage::ToAbsl(command.key), key.get()) ||
      key->empty()) {
    return "CLIENT_ERROR error decoding key";
  }
  command.key = *key;
  command.decoded = std::move(key);
  return "";
}

std::string_view ParseMode(std::string_view token, Command& command) {
  if (command.verb == Verb::kIncr) {
    if (token == "D" || token == "-") command.verb = Verb::kDecr;
    return command.verb == Verb::kDecr || token == "I" || token == "+"
               ? ""
               : "CLIENT_ERROR invalid mode for ma M token";
  }
  if (command.verb != Verb::kSet || token == "S") return "";
  if (token == "E") command.verb = Verb::kAdd;
  if (token == "R") command.verb = Verb::kReplace;
  if (token == "A") command.verb = Verb::kAppend;
  if (token == "P") command.verb = Verb::kPrepend;
  return command.verb == Verb::kSet ? "CLIENT_ERROR invalid mode for ms M token"
                                    : "";
}

bool IsArithmetic(Verb verb) {
  return verb == Verb::kIncr || verb == Verb::kDecr;
}

// As in memcached, a command ignores the flags that are for other commands.
std::string_view ParseFlag(char flag, std::string_view token,
                           Command& command) {
  const auto number = [&](auto& field, std::string_view error = kBadToken) {
    return ParseNumber(token, field) ? "" : error;
  };
  const auto set = [](bool& field, bool value) {
    field = value;
    return std::string_view();
  };
  switch (flag) {
    case 'b':
      return DecodeKey(command);
    case 'q':
      return set(command.quiet, command.verb != Verb::kDescribe);
    case 'u':
      return set(command.counts_as_use, false);
    case 'v':
      return set(command.wants_value, true);
    case 'x':
      return set(command.empties, true);
    case 'I':
      return set(command.outdates, true);
    case 'C':
      return number(command.unique);
    case 'D':
      return number(command.amount);
    case 'F':
      return number(command.flags, kBadFormat);
    case 'J':
      return number(command.initial);
    case 'N':
      return number(command.create_exptime);
    case 'R':
      return number(command.refresh_exptime);
    case 'T':
      // A new counter gets the later of N and T.
      if (IsArithmetic(command.verb) && command.create_exptime)
        number(command.create_exptime);
      return number(command.exptime);
    case 'M':
      return ParseMode(token, command);
    case 'O':
      return token.size() > kMaxOpaqueBytes
                 ? "CLIENT_ERROR opaque token too long"
                 : "";
    case 'E':
      return "CLIENT_ERROR the E flag is not supported: a cas value is the "
             "item's version";
    default:
      // These only shape the reply, or are hints for a proxy.
      return std::string_view("cfhklstLP").find(flag) == std::string_view::npos
                 ? "CLIENT_ERROR invalid flag"
                 : "";
  }
}

std::string_view ParseFlags(Command& command) {
  std::bitset<256> seen;
  std::string_view words = command.words;
  for (std::string_view word; !(word = NextWord(words)).empty();) {
    const auto index = static_cast<unsigned char>(word[0]);
    if (seen[index]) return "CLIENT_ERROR duplicate flag";
    seen[index] = true;
    const std::string_view error = ParseFlag(word[0], word.substr(1), command);
    if (!error.empty()) return error;
  }
  if (!command.unique) return "";
  if (command.verb == Verb::kSet || command.verb == Verb::kReplace) {
    command.verb = Verb::kCas;
  } else if (command.unique == 0 && command.verb != Verb::kDelete) {
    command.unique.reset();
  }
  return "";
}

Verb VerbOfLetter(char letter) {
  switch (letter) {
    case 'g':
      return Verb::kAccess;
    case 's':
      return Verb::kSet;
    case 'd':
      return Verb::kDelete;
    case 'a':
      return Verb::kIncr;
    case 'e':
      return Verb::kDescribe;
    case 'n':
      return Verb::kNoop;
    default:
      return Verb::kInvalid;
  }
}

int64_t SecondsLeft(std::optional<storage::Duration> time_left) {
  return time_left ? std::chrono::ceil<std::chrono::seconds>(*time_left).count()
                   : -1;
}

std::string KeyAsSent(const Command& command) {
  return command.decoded ? absl::Base64Escape(*command.decoded)
                         : std::string(command.key);
}

// The flags that the reply gives a value for, besides O and k.
std::string_view FlagsAnswered(const Command& command, const Result& result) {
  if (command.data_bytes) return "cs";
  if (!result.succeeded()) return "";
  if (command.verb == Verb::kAccess) return "cfhlst";
  return IsArithmetic(command.verb) ? "ct" : "";
}

void AppendFlags(const Command& command, const Result& result,
                 std::string& out) {
  const std::string_view answered = FlagsAnswered(command, result);
  const bool reads = command.verb == Verb::kAccess;
  auto time_left = reads ? result.time_left_before : result.time_left;
  std::string_view words = command.words;
  for (std::string_view word; !(word = NextWord(words)).empty();) {
    const char flag = word[0];
    if (flag == 'O') out.append(" ").append(word);
    if (flag == 'k') {
      absl::StrAppend(&out, " k", KeyAsSent(command),
                      command.decoded ? " b" : "");
    }
    if (flag == 'T') time_left = result.time_left;
    if (answered.find(flag) == std::string_view::npos) continue;
    if (flag == 'c') absl::StrAppend(&out, " c", result.unique);
    if (flag == 'f') absl::StrAppend(&out, " f", result.flags);
    if (flag == 'h') out += result.was_read ? " h1" : " h0";
    // An item does not record the time of its last use.
    if (flag == 'l') out += " l0";
    if (flag == 's') {
      absl::StrAppend(&out, " s",
                      reads ? result.value.size() : result.stored_bytes);
    }
    if (flag == 't') absl::StrAppend(&out, " t", SecondsLeft(time_left));
  }
  if (result.recacher == Recacher::kAnotherClient) out += " Z";
  if (result.outdated) out += " X";
  if (result.recacher == Recacher::kThisClient) out += " W";
}

const char* CodeOf(const Command& command, Outcome outcome) {
  if (outcome == Outcome::kOtherVersion) return "EX";
  if (outcome == Outcome::kNotStored) return "NS";
  if (outcome != Outcome::kMissing) return "HD";
  return command.verb == Verb::kAccess ? "EN" : "NF";
}

void AppendDescription(const Command& command, const Result& result,
                       std::string& out) {
  if (!result.succeeded()) {
    out += "EN\r\n";
    return;
  }
  absl::StrAppend(
      &out, "ME ", KeyAsSent(command), " exp=", SecondsLeft(result.time_left),
      " la=0 cas=", result.unique, " fetch=", result.was_read ? "yes" : "no",
      " cls=1 size=", command.key.size() + result.value.size(), "\r\n");
}

}  // namespace

Command ParseMeta(char letter, std::string_view line) {
  Command command{{.verb = VerbOfLetter(letter), .dialect = Dialect::kMeta}};
  if (command.verb == Verb::kNoop) return command;
  command.key = NextWord(line);
  if (command.verb == Verb::kInvalid || command.key.empty())
    return InvalidCommand(kUnknownCommand);
  const bool framed = command.verb != Verb::kSet ||
                      ParseDataBytes(NextWord(line), command.data_bytes);
  command.words = line;
  command.amount = 1;
  command.error = framed && command.key.size() <= kMaxKeyBytes
                      ? ParseFlags(command)
                      : kBadFormat;
  if (!command.error.empty()) command.verb = Verb::kInvalid;
  return command;
}

void AppendMetaReply(const Command& command, const Result& result,
                     std::string& out) {
  if (command.verb == Verb::kDescribe)
    return AppendDescription(command, result, out);
  if (command.verb == Verb::kNoop) {
    out += "MN\r\n";
    return;
  }
  const bool with_value =
      command.wants_value && result.succeeded() &&
      (IsArithmetic(command.verb) ||
       (command.verb == Verb::kAccess && command.unique != result.unique));
  if (with_value) {
    absl::StrAppend(&out, "VA ", result.value.size());
  } else {
    out += CodeOf(command, result.outcome);
  }
  AppendFlags(command, result, out);
  out += "\r\n";
  if (!with_value) return;
  // In one step, since growing by doubling would hold a large value twice.
  out.reserve(out.size() + result.value.size() + 2);
  out.append(result.value).append("\r\n");
}

}  // namespace depcache::service::memcached
