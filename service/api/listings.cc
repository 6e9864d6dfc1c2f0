// The handlers of ListKeys and GetTop.

#include "service/api/listings.h"

#include <vector>

#include "service/api/convert.h"
#include "service/api/handlers.h"
#include "storage/observe/observer.h"

namespace depcache::service {
namespace {

void WriteKeys(const std::vector<storage::ListedKey>& keys, bool details,
               google::protobuf::RepeatedPtrField<v1::ListedKey>& out) {
  for (const storage::ListedKey& each : keys) {
    v1::ListedKey& listed = *out.Add();
    listed.set_key(AsField(each.key));
    if (!details) continue;
    listed.set_size(static_cast<int64_t>(each.size));
    if (each.time_left)
      WriteDuration(*each.time_left, *listed.mutable_time_left());
  }
}

void WriteRates(const std::vector<storage::Rate>& rates,
                google::protobuf::RepeatedPtrField<v1::Rate>& out) {
  for (const storage::Rate& each : rates) {
    v1::Rate& rate = *out.Add();
    rate.set_name(AsField(each.name));
    rate.set_per_second(each.per_second);
  }
}

}  // namespace

storage::KeyQuery QueryOf(const v1::ListKeysRequest& request) {
  return {request.prefix(), request.tag(), request.page_size(),
          request.page_token()};
}

v1::ListKeysResponse ToProto(const storage::KeyPage& page, bool details) {
  v1::ListKeysResponse response;
  WriteKeys(page.keys, details, *response.mutable_keys());
  response.set_next_page_token(page.next_page_token);
  return response;
}

v1::GetTopResponse ToProto(const storage::Top& top) {
  v1::GetTopResponse response;
  WriteDuration(top.window, *response.mutable_window());
  WriteRates(top.hottest, *response.mutable_hottest());
  WriteRates(top.invalidated, *response.mutable_invalidated());
  WriteKeys(top.largest, /*details=*/true, *response.mutable_largest());
  response.set_examined(top.examined);
  return response;
}

absl::Status Handle(Context context, const v1::ListKeysRequest& request,
                    v1::ListKeysResponse& response) {
  const auto page = context.cache.observer().ListKeys(QueryOf(request));
  if (page.ok()) response = ToProto(*page, request.details());
  return page.status();
}

absl::Status Handle(Context context, const v1::GetTopRequest& request,
                    v1::GetTopResponse& response) {
  const auto top = context.cache.observer().GetTop(request.limit());
  if (top.ok()) response = ToProto(*top);
  return top.status();
}

}  // namespace depcache::service
