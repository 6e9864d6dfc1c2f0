#ifndef DEPCACHE_COMMON_STATUS_MACROS_H_
#define DEPCACHE_COMMON_STATUS_MACROS_H_

#include "absl/status/status.h"

// Returns from the enclosing function if `expression`, a Status, is an error.
#define DEPCACHE_RETURN_IF_ERROR(expression)                            \
  do {                                                                  \
    if (absl::Status macro_status = (expression); !macro_status.ok()) { \
      return macro_status;                                              \
    }                                                                   \
  } while (false)

#endif  // DEPCACHE_COMMON_STATUS_MACROS_H_
