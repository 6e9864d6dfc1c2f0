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

// What one pass over the words after the name finds.
struct Survey {
  size_t count = 0;
  size_t longest = 0;
  std::string_view last;
};

Survey SurveyWords(std::string_view text) {
  Survey survey;
  for (std::string_view word; !(word = NextWord(text)).empty();) {
    ++survey.count;
    survey.longest = std::max(survey.longest, word.size());
    survey.last = word;
  }
  return survey;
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
  const Survey rest = SurveyWords(command.words);
  if (rest.count == 0 || (rest.count == 1 && rest.last == "0")) return "";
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
      return AsWildcard(SurveyWords(words).last)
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
  const Survey survey = SurveyWords(line);
  if (syntax == nullptr || survey.count < syntax->least ||
      survey.count > syntax->most) {
    command.error = kUnknownCommand;
    return command;
  }

  command.verb = syntax->verb;
  command.words = line;
  if (survey.last == "noreply" &&
      TakesNoreply(command, *syntax, survey.count)) {
    command.noreply = true;
    command.words = line.substr(0, survey.last.data() - line.data());
  }
  if (BeginsWithKey(command.verb)) command.key = NextWord(command.words);
  command.error = ParseArguments(command);
  const bool all_keys =
      command.retrieves() || command.verb == Verb::kDependency;
  if ((all_keys ? survey.longest : command.key.size()) > kMaxKeyBytes) {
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

std::string ClassicReply(Verb verb, const Result& result) {
  if (result.outcome == Outcome::kFailed) return ErrorLine(result.status);
  for (const Refusal& refusal : kRefusals) {
    if (refusal.outcome == result.outcome) return std::string(refusal.line);
  }
  if (verb >= Verb::kSet && verb <= Verb::kCas) return "STORED";
  switch (verb) {
    case Verb::kDelete:
      return "DELETED";
    case Verb::kTouch:
      return "TOUCHED";
    case Verb::kIncr:
    case Verb::kDecr:
      return std::string(result.value);
    case Verb::kVersion:
      return std::string("VERSION ").append(result.value);
    default:
      return "OK";
  }
}

Outcome OutcomeOfClassicReply(std::string_view line) {
  for (const Refusal& refusal : kRefusals) {
    if (refusal.line == line) return refusal.outcome;
  }
  return NextWord(line).ends_with("ERROR") ? Outcome::kFailed : Outcome::kDone;
}

}  // namespace depcache::service::memcached
