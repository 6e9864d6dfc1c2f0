// Finding a setting by what the operator typed.

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "service/config/settings.h"

namespace depcache::service {
namespace {

std::string CanonicalName(std::string_view name) {
  std::string canonical(name);
  absl::AsciiStrToLower(&canonical);
  std::ranges::replace(canonical, '_', '-');
  return canonical;
}

size_t EditDistance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const size_t replace = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = std::exchange(row[j],
                               std::min({replace, row[j] + 1, row[j - 1] + 1}));
    }
  }
  return row.back();
}

}  // namespace

std::string VariableName(const Setting& setting) {
  std::string name =
      std::string(kVariablePrefix) + absl::AsciiStrToUpper(setting.name);
  std::ranges::replace(name, '-', '_');
  return name;
}

const Setting* FindSetting(std::string_view name) {
  const std::string canonical = CanonicalName(name);
  for (const Setting& setting : Settings()) {
    if (canonical == setting.name) return &setting;
  }
  return nullptr;
}

const Setting* NearestSetting(std::string_view name) {
  const std::string canonical = CanonicalName(name);
  const Setting* nearest = nullptr;
  size_t least = canonical.size() / 2 + 1;
  for (const Setting& setting : Settings()) {
    const size_t distance = EditDistance(canonical, setting.name);
    if (distance < least) {
      least = distance;
      nearest = &setting;
    }
  }
  return nearest;
}

}  // namespace depcache::service
