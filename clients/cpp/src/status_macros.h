#ifndef DEPCACHE_CLIENTS_CPP_SRC_STATUS_MACROS_H_
#define DEPCACHE_CLIENTS_CPP_SRC_STATUS_MACROS_H_

#include "absl/status/status.h"

#define DEPCACHE_CLIENT_TRY(expression)                                     \
  do {                                                                      \
    if (absl::Status failure = (expression); !failure.ok()) return failure; \
  } while (false)

#endif  // DEPCACHE_CLIENTS_CPP_SRC_STATUS_MACROS_H_
