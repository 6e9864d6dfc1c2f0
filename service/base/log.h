#ifndef DEPCACHE_SERVICE_BASE_LOG_H_
#define DEPCACHE_SERVICE_BASE_LOG_H_

#include <string_view>

#include "storage/base/log.h"

namespace depcache::service {

// Writes one line to stderr: the time in UTC, the severity and `text`, with any
// control character as a space. Thread-safe.
void Log(storage::Severity severity, std::string_view text);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_BASE_LOG_H_
