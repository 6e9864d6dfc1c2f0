#ifndef DEPCACHE_CLIENTS_CPP_SRC_SLOT_H_
#define DEPCACHE_CLIENTS_CPP_SRC_SLOT_H_

#include <cstddef>
#include <string_view>

namespace depcache::internal {

inline constexpr size_t kSlotCount = 4096;

// As GetSlotsResponse in cache.proto defines it.
size_t SlotOf(std::string_view key);

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_SLOT_H_
