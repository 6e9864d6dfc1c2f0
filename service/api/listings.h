#ifndef DEPCACHE_SERVICE_API_LISTINGS_H_
#define DEPCACHE_SERVICE_API_LISTINGS_H_

// The messages of ListKeys and GetTop to and from the types of `storage`.

#include "depcache/v1/cache.pb.h"
#include "storage/observe/observations.h"

namespace depcache::service {

storage::KeyQuery QueryOf(const v1::ListKeysRequest& request);
v1::ListKeysResponse ToProto(const storage::KeyPage& page, bool details);
v1::GetTopResponse ToProto(const storage::Top& top);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_LISTINGS_H_
