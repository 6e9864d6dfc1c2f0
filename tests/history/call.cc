#include "tests/history/call.h"

#include <array>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace depcache::history {
namespace {

// By which the server's clock may round or differ.
constexpr Duration kClockError = std::chrono::milliseconds(2);

}  // namespace

Time Earliest(Time from, Duration span) {
  if (from == kNever || span <= kClockError) return from;
  return from + (span - kClockError).count();
}

Time Latest(Time from, Duration span) {
  if (from == kNever || span == Duration::zero()) return from;
  return from + (span + kClockError).count();
}

bool ShareASlot(const std::string& key, const std::string& other) {
  const size_t open = key.find('{');
  return open != std::string::npos &&
         other.find(key.substr(open, key.find('}') + 1 - open)) !=
             std::string::npos;
}

std::string Describe(const Call& call) {
  static constexpr std::array kKinds = {"Get",
                                        "Set",
                                        "Increment",
                                        "Delete",
                                        "Touch",
                                        "AddDependency",
                                        "AddTag",
                                        "InvalidateTag",
                                        "InvalidateNamespace",
                                        "Flush",
                                        "GetVersions of tag",
                                        "GetVersions of namespace",
                                        "Inspect"};
  static constexpr std::array kModes = {"", " if absent", " if live", " if #"};
  static constexpr std::array kOutcomes = {
      "unknown",          "ok",         "not found",          "exists",
      "version mismatch", "stale fill", "dependency missing", "cycle"};

  std::string text = absl::StrCat(
      "[", call.start, ", ", call.end == kNever ? "?" : absl::StrCat(call.end),
      "] ", kKinds[static_cast<size_t>(call.kind)], " ", call.name,
      kModes[static_cast<size_t>(call.mode)]);
  if (call.mode == Mode::kCompare) absl::StrAppend(&text, call.expected.item);
  for (const std::string& tag : call.tags) absl::StrAppend(&text, " tag ", tag);
  for (const Input& input : call.depends_on) {
    absl::StrAppend(&text, " on ", input.key);
    if (input.item != 0) absl::StrAppend(&text, " #", input.item);
  }
  if (call.kind == Kind::kSet && call.missed_by != kNever) {
    absl::StrAppend(&text, " filling the miss at ", call.missed_by);
  }
  if (call.is_refill())
    absl::StrAppend(&text, " with the value of #", call.refills.item);
  if (call.delta != 0) absl::StrAppend(&text, " by ", call.delta);
  for (const auto& [label, span] :
       {std::pair(" ttl ", call.ttl), std::pair(" grace ", call.grace),
        std::pair(" max_staleness ", call.max_staleness)}) {
    if (span != Duration::zero()) absl::StrAppend(&text, label, span.count());
  }
  absl::StrAppend(&text, " -> ", kOutcomes[static_cast<size_t>(call.outcome)]);
  if (call.stale) text += " stale";
  if (call.near) text += " near";
  if (call.item != 0) absl::StrAppend(&text, " #", call.item);
  if (call.version != 0) absl::StrAppend(&text, " version ", call.version);
  absl::StrAppend(&text, " (", call.route, call.error.empty() ? "" : ": ",
                  call.error, ")");
  return text;
}

std::string MakeValue(ItemId item, size_t padding) {
  if (padding == 0) return absl::StrCat(item);
  std::string value = absl::StrCat(item, ":", padding, ":");
  const size_t size = value.size() + padding;
  while (value.size() < size) value.append(value, 0, size - value.size());
  return value;
}

ItemId ItemOfValue(const std::string& value) {
  const std::vector<absl::string_view> parts =
      absl::StrSplit(value, absl::MaxSplits(':', 2));
  ItemId item = 0;
  size_t padding = 0;
  const bool parsed =
      absl::SimpleAtoi(parts[0], &item) &&
      (parts.size() == 1 ||
       (parts.size() == 3 && absl::SimpleAtoi(parts[1], &padding) &&
        padding == parts[2].size()));
  return parsed && value == MakeValue(item, padding) ? item : 0;
}

}  // namespace depcache::history
