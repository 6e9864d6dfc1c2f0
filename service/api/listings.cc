#include "service/api/handlers.h"

namespace depcache::service {

absl::Status Handle(Context, const v1::ListKeysRequest&,
                    v1::ListKeysResponse&) {
  return absl::UnimplementedError("ListKeys");
}

absl::Status Handle(Context, const v1::GetTopRequest&, v1::GetTopResponse&) {
  return absl::UnimplementedError("GetTop");
}

}  // namespace depcache::service
