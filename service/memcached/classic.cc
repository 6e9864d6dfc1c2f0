#include "service/memcached/classic.h"

#include <algorithm>
#include <limits>

#include "service/memcached/replies.h"
#include "service/memcached/retrieval.h"

namespace depcache::service::memcached {
namespace {

constexpr std::string_view kBadExptime =
    "CLIENT_ERROR invalid exptime argument";

constexpr size_t kMany = std::numeric_limits<size_t>::max();

struct Syntax {
  std::string_view name;
  Verb verb;
  // Counts of the words after the name, where noreply is one.
  size_t least;
  size_t most;
};

constexpr Syntax kSyntax[] = {
    {"get", Verb::kGet, 1, kMany},
    {"set", Verb::kSet, 4, 5},
    {"gets", Verb::kGets, 1, kMany},
    {"gat", Verb::kGat, 1, kMany},
    {"gats", Verb::kGats, 1, kMany},
    {"add", Verb::kAdd, 4, 5},
    {"replace", Verb::kReplace, 4, 5},
    {"append", Verb::kAppend, 4, 5},
    {"prepend", Verb::kPrepend, 4, 5},
    {"cas", Verb::kCas, 5, 6},
    {"delete", Verb::kDelete, 1, 3},
    {"incr", Verb::kIncr, 2, 3},
    {"decr", Verb::kDecr, 2, 3},
    {"touch", Verb::kTouch, 2, 3},
    {"flush_all", Verb::kFlushAll, 0, 2},
    {"stats", Verb::kStats, 0, 3},
    {"version", Verb::kVersion, 0, 8},
    {"verbosity", Verb::kNoop, 1, 2},
    {"quit", Verb::kQuit, 0, 8},
    {"lru_crawler", Verb::kDumpKeys, 2, 2},
    {"query_dimension", Verb::kQueryDimension, 1, 1},
    {"dependency", Verb::kDependency, 2, kMany},
    {"add_tag", Verb::kAddTag, 2, kMany},
    {"invalidate_tag", Verb::kInvalidateTag, 1, kMany},
    {"invalidate_namespace", Verb::kInvalidateNamespace, 1, kMany},
};

const Syntax* FindSyntax(std::string_view name) {
  for (const Syntax& syntax : kSyntax) {
    if (syntax.name == name) return &syntax;
  }
  return nullptr;
}

struct Refusal {
  Outcome outcome;
  std::string_view line;
};

constexpr Refusal kRefusals[] = {
    {Outcome::kMissing, "NOT_FOUND"},
    {Outcome::kOtherVersion, "EXISTS"},
    {Outcome::kNotStored, "NOT_STORED"},
    {Outcome::kNotANumber,
     "CLIENT_ERROR cannot increment or decrement non-numeric value"},
    {Outcome::kTooLarge, "SERVER_ERROR object too large for cache"},
    {Outcome::kNoMemory, "SERVER_ERROR out of memory storing object"},
};

// What comes before the result's value, if it has one.
std::string_view SuccessOf(Verb verb) {
  if (verb >= Verb::kSet && verb <= Verb::kCas) return "STORED";
  if (verb == Verb::kIncr || verb == Verb::kDecr) return "";
  if (verb == Verb::kDelete) return "DELETED";
  if (verb == Verb::kTouch) return "TOUCHED";
  return verb == Verb::kVersion ? "VERSION " : "OK";
}

// Stops once more words would make no difference.
size_t CountWords(std::string_view text, const Syntax& syntax) {
  const size_t enough = (syntax.most == kMany ? syntax.least : syntax.most) + 1;
  size_t count = 0;
  bool after_space = true;
  for (size_t i = 0; i < text.size() && count < enough; ++i) {
    count += after_space && text[i] != ' ' ? 1 : 0;
    after_space = text[i] == ' ';
  }
  return count;
}

std::string_view LastWord(std::string_view text) {
  while (text.ends_with(' ')) text.remove_suffix(1);
  return text.substr(text.rfind(' ') + 1);
}

bool HasLongKey(std::string_view keys) {
  while (keys.size() > kMaxKeyBytes) {
    // No word that ends by the last space within reach is too long.
    const size_t space = keys.rfind(' ', kMaxKeyBytes);
    if (space == std::string_view::npos) return true;
    keys.remove_prefix(space + 1);
  }
  return false;
}

// The functions below fill in `command` from its words, and return the error.

std::string_view ParseStorage(Command& command) {
  std::string_view& words = command.words;
  // memcached takes wider flags, so their data must not be run as commands.
  uint64_t flags = 0;
  const bool valid = ParseNumber(NextWord(words), flags) &&
                     ParseNumber(NextWord(words), command.exptime) &&
                     ParseDataBytes(NextWord(words), command.data_bytes) &&
                     (command.verb != Verb::kCas ||
                      ParseNumber(NextWord(words), command.unique));
  command.flags = static_cast<uint32_t>(flags);
  return valid && command.flags == flags ? "" : kBadFormat;
}

std::string_view ParseDelete(Command& command) {
  // Old clients send a hold time of zero.
  const std::string_view hold = NextWord(command.words);
  if ((hold.empty() || hold == "0") && NextWord(command.words).empty())
    return "";
  return "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]";
}

std::string_view ParseArguments(Command& command) {
  std::string_view& words = command.words;
  switch (command.verb) {
    using enum Verb;
    case kGat:
    case kGats:
    case kTouch:
      return ParseNumber(NextWord(words), command.exptime) ? "" : kBadExptime;
    case kSet:
    case kAdd:
    case kReplace:
    case kAppend:
    case kPrepend:
    case kCas:
      return ParseStorage(command);
    case kDelete:
      return ParseDelete(command);
    case kIncr:
    case kDecr:
      return ParseNumber(NextWord(words), command.amount)
                 ? ""
                 : "CLIENT_ERROR invalid numeric delta argument";
    case kFlushAll: {
      const std::string_view delay = NextWord(words);
      return delay.empty() || ParseNumber(delay, command.exptime) ? ""
                                                                  : kBadExptime;
    }
    case kNoop:
      return ParseNumber(NextWord(words), command.flags) ? "" : kBadFormat;
    case kDumpKeys:
      return NextWord(words) == "metadump" ? "" : kUnknownCommand;
    case kQueryDimension:
      return AsWildcard(LastWord(words))
                 ? ""
                 : "CLIENT_ERROR expected a pattern such as a.* or *.x";
    default:
      return "";
  }
}

bool BeginsWithKey(Verb verb) {
  return verb >= Verb::kSet && verb <= Verb::kAddTag;
}

bool TakesNoreply(const Command& command, const Syntax& syntax, size_t words) {
  if (command.retrieves() || command.verb == Verb::kStats ||
      command.verb == Verb::kVersion || command.verb == Verb::kDumpKeys) {
    return false;
  }
  // A key or a tag may itself be named "noreply".
  const bool needs_a_name =
      syntax.most == kMany || command.verb == Verb::kDelete;
  return !needs_a_name || words > syntax.least;
}

}  // namespace

Command ParseClassic(std::string_view name, std::string_view line) {
  Command command;
  const Syntax* const syntax = FindSyntax(name);
  const size_t words = syntax == nullptr ? 0 : CountWords(line, *syntax);
  if (syntax == nullptr || words < syntax->least || words > syntax->most) {
    command.error = kUnknownCommand;
    return command;
  }

  command.verb = syntax->verb;
  command.words = line;
  if (TakesNoreply(command, *syntax, words)) {
    const std::string_view last = LastWord(line);
    command.noreply = last == "noreply";
    if (command.noreply) command.words = {line.begin(), last.begin()};
  }
  if (BeginsWithKey(command.verb)) command.key = NextWord(command.words);
  command.error = ParseArguments(command);
  const bool all_keys =
      command.retrieves() || command.verb == Verb::kDependency;
  if (HasLongKey(all_keys ? line : command.key)) {
    command.error = kBadFormat;
  }
  if (!command.error.empty()) command.verb = Verb::kInvalid;
  return command;
}

size_t MaxLineBytes(std::string_view start) {
  constexpr size_t kShortLine = 2048;
  start = start.substr(0, kShortLine);
  const Syntax* const syntax = FindSyntax(NextWord(start));
  return syntax != nullptr && syntax->most == kMany ? size_t{4} << 20
                                                    : kShortLine;
}

void AppendClassicReply(Verb verb, const Result& result, std::string& out) {
  if (result.succeeded()) {
    out += SuccessOf(verb);
    if (!result.value.empty()) out += result.value;
  } else if (result.outcome == Outcome::kFailed) {
    out += ErrorLine(result.status);
  } else {
    out +=
        std::ranges::find(kRefusals, result.outcome, &Refusal::outcome)->line;
  }
  out += '\r';
  out += '\n';
}

Outcome OutcomeOfClassicReply(std::string_view line) {
  for (const Refusal& refusal : kRefusals) {
    if (refusal.line == line) return refusal.outcome;
  }
  return NextWord(line).ends_with("ERROR") ? Outcome::kFailed : Outcome::kDone;
}

}  // namespace depcache::service::memcached
