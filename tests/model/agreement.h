#ifndef DEPCACHE_TESTS_MODEL_AGREEMENT_H_
#define DEPCACHE_TESTS_MODEL_AGREEMENT_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "storage/types.h"
#include "tests/model/operation.h"

namespace depcache::model {

// Answers are compared as text, which then also serves as the report.

inline std::string Show(const std::string& text) { return text; }
inline std::string Show(bool found) { return found ? "found" : "not found"; }
inline std::string Show(std::optional<int64_t> number) {
  return number ? std::to_string(*number) : Show(false);
}
inline std::string Show(storage::SetOutcome outcome) {
  constexpr const char* kNames[] = {"STORED",     "EXISTS",
                                    "NOT_FOUND",  "VERSION_MISMATCH",
                                    "STALE_FILL", "DEPENDENCY_MISSING"};
  return absl::StrCat("outcome ", kNames[static_cast<size_t>(outcome)]);
}
inline std::string Show(const storage::Versions& versions) {
  return absl::StrCat("tags ", absl::StrJoin(versions.tags, " "),
                      ", namespaces ", absl::StrJoin(versions.namespaces, " "));
}
inline std::string Show(const absl::Status& status) {
  return absl::StatusCodeToString(status.code());
}
template <typename T>
std::string Show(const absl::StatusOr<T>& result) {
  return result.ok() ? Show(*result) : Show(result.status());
}

inline std::string ShowHit(std::string_view value, uint32_t flags, bool stale) {
  return absl::StrCat(DescribeValue(std::string(value)), " with flags ", flags,
                      stale ? " (stale)" : "");
}

template <typename Actual, typename Expected>
absl::Status Agree(const Actual& actual, const Expected& expected) {
  if (Show(actual) == Show(expected)) return absl::OkStatus();
  return absl::InternalError(absl::StrCat("the cache says ", Show(actual),
                                          ", the model ", Show(expected)));
}

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_AGREEMENT_H_
