#ifndef DEPCACHE_STORAGE_BASE_NAMES_H_
#define DEPCACHE_STORAGE_BASE_NAMES_H_

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace depcache::storage {

// Positive and below 2^53, so that JavaScript holds it exactly.
using Version = int64_t;
inline constexpr Version kMaxVersion = (Version{1} << 53) - 1;

// What an invalidation applies to.
enum class Scope : uint8_t { kTag, kNamespace, kEverything };

// Drops the optional ending of "member:1:" or "member:1:*".
constexpr std::string_view CanonicalNamespace(std::string_view name) {
  if (name.ends_with(":*")) return name.substr(0, name.size() - 2);
  if (name.ends_with(':')) return name.substr(0, name.size() - 1);
  return name;
}

// Calls `visit` with each namespace that holds `key`, outermost first and
// ending with `key` itself. `key` may be a canonical namespace.
template <typename Visit>
void ForEachNamespace(std::string_view key, Visit visit) {
  for (size_t colon = key.find(':', 1); colon != std::string_view::npos;
       colon = key.find(':', colon + 1)) {
    visit(key.substr(0, colon));
  }
  visit(key);
}

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_NAMES_H_
