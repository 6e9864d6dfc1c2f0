#include "service/memcached/command.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <limits>

namespace depcache::service::memcached {
namespace {

constexpr std::string_view kUnknown = "ERROR";
constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format";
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
    {"verbosity", Verb::kVerbosity, 1, 2},
    {"quit", Verb::kQuit, 0, 8},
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

template <typename T>
bool ParseNumber(std::string_view word, T& number) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  const auto [stop, error] = std::from_chars(word.begin(), word.end(), number);
  return error == std::errc() && stop == word.end();
}

bool ParseDataBytes(std::string_view word, Command& command) {
  int32_t bytes = 0;
  if (!ParseNumber(word, bytes) || bytes < 0 ||
      bytes > std::numeric_limits<int32_t>::max() - 2) {
    return false;
  }
  command.data_bytes = bytes;
  return true;
}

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
                     ParseDataBytes(NextWord(words), command) &&
                     (command.verb != Verb::kCas ||
                      ParseNumber(NextWord(words), command.number));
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
      return ParseNumber(NextWord(words), command.number)
                 ? ""
                 : "CLIENT_ERROR invalid numeric delta argument";
    case kFlushAll: {
      const std::string_view delay = NextWord(words);
      return delay.empty() || ParseNumber(delay, command.exptime) ? ""
                                                                  : kBadExptime;
    }
    case kVerbosity:
      return ParseNumber(NextWord(words), command.flags) ? "" : kBadFormat;
    default:
      return "";
  }
}

bool BeginsWithKey(Verb verb) {
  return (verb >= Verb::kSet && verb <= Verb::kTouch) ||
         verb == Verb::kDependency || verb == Verb::kAddTag;
}

bool TakesNoreply(const Command& command, const Syntax& syntax, size_t words) {
  if (command.retrieves() || command.verb == Verb::kStats ||
      command.verb == Verb::kVersion) {
    return false;
  }
  // A key or a tag may itself be named "noreply".
  const bool needs_a_name =
      syntax.most == kMany || command.verb == Verb::kDelete;
  return !needs_a_name || words > syntax.least;
}

Command RefuseUnknown(std::string_view name, std::string_view words) {
  constexpr std::array<std::string_view, 6> kMeta = {"mg", "ms", "md",
                                                     "ma", "mn", "me"};
  if (std::count(kMeta.begin(), kMeta.end(), name) == 0)
    return {.error = kUnknown};
  Command command{.error = "CLIENT_ERROR meta commands are not supported"};
  NextWord(words);
  if (name == "ms") ParseDataBytes(NextWord(words), command);
  return command;
}

}  // namespace

std::string_view NextWord(std::string_view& text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  const std::string_view word = text.substr(0, text.find(' '));
  text.remove_prefix(word.size());
  return word;
}

std::vector<std::string_view> SplitWords(std::string_view text) {
  std::vector<std::string_view> words;
  for (std::string_view word; !(word = NextWord(text)).empty();) {
    words.push_back(word);
  }
  return words;
}

Command ParseCommand(std::string_view line) {
  const std::string_view name = NextWord(line);
  const Syntax* const syntax = FindSyntax(name);
  if (syntax == nullptr) return RefuseUnknown(name, line);
  const Survey survey = SurveyWords(line);
  if (survey.count < syntax->least || survey.count > syntax->most) {
    return {.error = kUnknown};
  }

  Command command{.verb = syntax->verb, .words = line};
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

std::optional<uint64_t> ParseCounter(std::string_view value) {
  constexpr std::string_view kSpace = " \t\n\v\f\r";
  value.remove_prefix(std::min(value.find_first_not_of(kSpace), value.size()));
  uint64_t number = 0;
  if (!ParseNumber(value.substr(0, value.find_first_of(kSpace)), number)) {
    return std::nullopt;
  }
  return number;
}

}  // namespace depcache::service::memcached
