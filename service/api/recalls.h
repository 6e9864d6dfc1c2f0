#ifndef DEPCACHE_SERVICE_API_RECALLS_H_
#define DEPCACHE_SERVICE_API_RECALLS_H_

// Holding back the answer to a change of a key until the copies that it
// outdated are gone. The cache does that itself for invalidations.

#include <type_traits>

#include "protos/rpcs.h"
#include "service/api/executor.h"
#include "storage/holds/holds.h"

namespace depcache::service {

// A lease is no part of an item.
template <typename Rpc>
concept ChangesItem =
    Rpc::kRoute == rpc::Route::kKey && Rpc::kAccess == rpc::Access::kChange &&
    !std::is_same_v<Rpc, rpc::ReleaseLease> &&
    !std::is_same_v<Rpc, rpc::ExtendLease>;

// Where to give the answer that `responder` is to get once `recalls` are done.
Responder& AfterRecalls(storage::Holds& holds, storage::Recalls recalls,
                        Responder& responder);

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_RECALLS_H_
