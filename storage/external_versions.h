#ifndef DEPCACHE_STORAGE_EXTERNAL_VERSIONS_H_
#define DEPCACHE_STORAGE_EXTERNAL_VERSIONS_H_

// For a cache that takes its invalidations, and their versions, from elsewhere.

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "storage/base/clock.h"
#include "storage/base/names.h"

namespace depcache::storage {

// How far the versions on disk follow some other history.
struct Position {
  // Names that history. Zero if the versions are this cache's own.
  int64_t source = 0;
  int64_t revision = 0;
  // The newest version on disk. Ignored in a Followed.
  Version newest = 0;
};

// One step of that history. The default one changes nothing.
struct Followed {
  Scope scope = Scope::kTag;
  // Valid and canonical.
  std::vector<std::string> names{};
  Duration grace{};
  Version version = 0;
  // If false, only the versions change.
  bool kills = false;
  std::optional<Position> position{};
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_EXTERNAL_VERSIONS_H_
