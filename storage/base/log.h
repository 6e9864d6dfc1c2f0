#ifndef DEPCACHE_STORAGE_BASE_LOG_H_
#define DEPCACHE_STORAGE_BASE_LOG_H_

#include <functional>
#include <string_view>

namespace depcache::storage {

enum class Severity { kInfo, kWarning, kError };

// Receives one line at a time, from any thread.
using Logger = std::function<void(Severity, std::string_view)>;

inline void DiscardLog(Severity /*severity*/, std::string_view /*line*/) {}

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_BASE_LOG_H_
