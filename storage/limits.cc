#include "storage/limits.h"

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"

namespace depcache::storage {

absl::Status CheckName(std::string_view field, std::string_view name) {
  if (IsValidName(name)) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat(ToAbsl(field), " is ", name.size(),
                   " bytes; the limit is 1 to ", kMaxNameBytes, " bytes"));
}

absl::Status CheckCount(std::string_view field, size_t count, size_t limit) {
  if (count <= limit) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      ToAbsl(field), " has ", count, " entries; the limit is ", limit));
}

absl::Status CheckNames(std::string_view field,
                        absl::Span<const std::string_view> names,
                        size_t limit) {
  for (size_t i = 0; i < names.size(); ++i) {
    if (!IsValidName(names[i])) {
      return CheckName(absl::StrCat(ToAbsl(field), "[", i, "]"), names[i]);
    }
  }
  return CheckCount(field, names.size(), limit);
}

absl::Status Canonicalize(Scope scope, absl::Span<const std::string_view> names,
                          std::vector<std::string>& out) {
  std::vector<std::string_view> canonical(names.begin(), names.end());
  if (scope == Scope::kNamespace) {
    for (std::string_view& name : canonical) name = CanonicalNamespace(name);
  }
  DEPCACHE_RETURN_IF_ERROR(CheckNames(
      scope == Scope::kTag ? "tags" : "namespaces", canonical, kMaxPerRequest));
  out.insert(out.end(), canonical.begin(), canonical.end());
  return absl::OkStatus();
}

absl::Status CheckDuration(std::string_view field, Duration duration) {
  if (duration >= Duration::zero()) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      ToAbsl(field), " is ", std::chrono::duration<double>(duration).count(),
      " s; it must not be negative"));
}

absl::Status CheckRange(std::string_view field, int64_t number, size_t limit) {
  if (number >= 0 && static_cast<size_t>(number) <= limit)
    return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      ToAbsl(field), " is ", number, "; the limit is 0 to ", limit));
}

absl::Status CheckVersion(std::string_view field, Version version) {
  if (version >= 0) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(ToAbsl(field), " is ", version,
                                                 "; it must not be negative"));
}

}  // namespace depcache::storage
