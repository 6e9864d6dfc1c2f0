#include "clients/cpp/src/slot.h"

// Inline, so that users of the library need not link libxxhash.
#define XXH_INLINE_ALL
#include <xxhash.h>

namespace depcache::internal {

size_t SlotOf(std::string_view key) {
  const size_t open = key.find('{');
  const size_t close = key.find('}', open);
  const bool braced = close != std::string_view::npos && close > open + 1;
  const std::string_view part =
      braced ? key.substr(open + 1, close - open - 1) : key;
  return XXH3_64bits(part.data(), part.size()) % kSlotCount;
}

}  // namespace depcache::internal
