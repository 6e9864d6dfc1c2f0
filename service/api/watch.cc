#include "service/api/handlers.h"

namespace depcache::service {

Opened OpenWatch(storage::Cache& /*cache*/, Conversation::Wake /*wake*/) {
  return absl::UnimplementedError("Watch");
}

}  // namespace depcache::service
