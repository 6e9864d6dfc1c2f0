// The handler of Hold.

#include "service/api/handlers.h"

namespace depcache::service {

Opened OpenHold(storage::Cache& /*cache*/, Conversation::Wake /*wake*/) {
  return absl::FailedPreconditionError(
      "the server allows no near caches; see --near-timeout");
}

}  // namespace depcache::service
