#include "tests/model/operation.h"

#include <cstddef>
#include <functional>

#include "absl/strings/str_cat.h"
#include "storage/base/text.h"

namespace depcache::model {
namespace {

constexpr const char* kKindNames[] = {"Get",
                                      "BatchGet",
                                      "Set",
                                      "Delete",
                                      "Touch",
                                      "Increment",
                                      "AddTag",
                                      "AddDependency",
                                      "InvalidateTags",
                                      "InvalidateNamespaces",
                                      "Flush",
                                      "GetVersions",
                                      "QueryDimension",
                                      "AdvanceClock",
                                      "StepWallClock",
                                      "Evict",
                                      "Reclaim",
                                      "ReleaseLease",
                                      "Inspect",
                                      "Restart",
                                      "Reboot",
                                      "Crash"};
constexpr const char* kModeNames[] = {"", " ADD", " REPLACE"};
constexpr const char* kGuessNames[] = {"", "@last-seen", "@wrong"};
constexpr const char* kTokenNames[] = {"", "newest", "previous",
                                       "last-granted"};

template <typename Enum, size_t N>
const char* NameIn(const char* const (&names)[N], Enum value) {
  return names[static_cast<size_t>(value)];
}

}  // namespace

std::string DescribeValue(const std::string& value) {
  constexpr size_t kShown = 24;
  if (value.size() <= kShown) return storage::Quote(value);
  return absl::StrCat(storage::Quote(value.substr(0, kShown)), "...(",
                      value.size(), " bytes, hash ",
                      std::hash<std::string>()(value), ")");
}

std::string DescribeNames(const std::vector<std::string>& names) {
  std::string text;
  for (const std::string& name : names) {
    absl::StrAppend(&text, text.empty() ? "" : " ", storage::Quote(name));
  }
  return "[" + text + "]";
}

std::string Describe(const Operation& op) {
  std::string text = NameIn(kKindNames, op.kind);
  const auto add = [&](bool wanted, const auto&... pieces) {
    if (wanted) absl::StrAppend(&text, pieces...);
  };
  add(!op.key.empty(), " ", storage::Quote(op.key),
      NameIn(kGuessNames, op.if_version), NameIn(kModeNames, op.mode));
  add(op.kind == Kind::kSet, " value=", DescribeValue(op.value));
  add(op.flags != 0, " flags=", op.flags);
  add(!op.keys.empty(), " ", DescribeNames(op.keys));
  add(!op.tags.empty(), " tags=", DescribeNames(op.tags));
  add(!op.namespaces.empty(), " namespaces=", DescribeNames(op.namespaces));
  for (const Input& input : op.inputs) {
    add(true, " on=", storage::Quote(input.key),
        NameIn(kGuessNames, input.version));
  }
  add(op.duration.count() != 0, " ", op.duration.count(), "ns");
  add(op.max_staleness.count() != 0,
      " max_staleness=", op.max_staleness.count(), "ns");
  add(op.token != TokenChoice::kNone, " token=", NameIn(kTokenNames, op.token));
  add(op.number != 0, " ", op.number);
  add(op.axis == storage::Axis::kSecond, " as the second part");
  return text;
}

}  // namespace depcache::model
