#ifndef DEPCACHE_SERVICE_SECURITY_RIGHTS_H_
#define DEPCACHE_SERVICE_SECURITY_RIGHTS_H_

#include <cstdint>

namespace depcache::service {

// What a caller may do. Each includes those before it.
enum class Rights : uint8_t { kReadOnly, kReadWrite };

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_SECURITY_RIGHTS_H_
