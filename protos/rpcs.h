#ifndef DEPCACHE_PROTOS_RPCS_H_
#define DEPCACHE_PROTOS_RPCS_H_

// What the server and the C++ client know about each RPC of CacheService.
//
// To add an RPC, write it in cache.proto, give it a row here, and write its
// handler in service/api. Leaving out the row, its field of Operation or the
// handler is a compile error.

#include <concepts>
#include <utility>

#include "depcache/v1/cache.pb.h"

namespace depcache::rpc {

// The rights that a caller needs.
enum class Access {
  kRead,
  kChange,
  // Those of each operation in the request, checked one by one.
  kPerOperation,
};

// Which members of a cluster run it.
enum class Route {
  // The owner of the request's `key`.
  kKey,
  // The owner of each of its `keys`.
  kKeys,
  // All, through etcd.
  kInvalidation,
  // All, and their answers are merged.
  kEveryMember,
  // The one that was asked.
  kThisMember,
  // Each operation in the request goes its own way.
  kPerOperation,
};

// Whether a client may send it again when it cannot know if it has run.
enum class Repeat { kNever, kSafe, kWithoutLease };

// OPERATION is for an RPC that Batch and Pipeline can hold too, and names its
// field in Operation and OperationResult. CALL is for any other.
// clang-format off
#define DEPCACHE_RPCS(OPERATION, CALL)                                                              \
  OPERATION(Get,                 kRead,         kKey,          kWithoutLease, get)                  \
  OPERATION(BatchGet,            kRead,         kKeys,         kSafe,         batch_get)            \
  OPERATION(Set,                 kChange,       kKey,          kNever,        set)                  \
  OPERATION(Delete,              kChange,       kKey,          kNever,        delete_)              \
  OPERATION(Touch,               kChange,       kKey,          kNever,        touch)                \
  OPERATION(Increment,           kChange,       kKey,          kNever,        increment)            \
  OPERATION(ReleaseLease,        kChange,       kKey,          kNever,        release_lease)        \
  OPERATION(ExtendLease,         kChange,       kKey,          kSafe,         extend_lease)         \
  OPERATION(AddDependency,       kChange,       kKey,          kNever,        add_dependency)       \
  OPERATION(AddTag,              kChange,       kKey,          kNever,        add_tag)              \
  OPERATION(InvalidateTag,       kChange,       kInvalidation, kSafe,         invalidate_tag)       \
  OPERATION(InvalidateNamespace, kChange,       kInvalidation, kSafe,         invalidate_namespace) \
  CALL(Flush,                    kChange,       kInvalidation, kSafe)                               \
  CALL(GetVersions,              kRead,         kThisMember,   kSafe)                               \
  CALL(QueryDimension,           kRead,         kEveryMember,  kSafe)                               \
  CALL(Batch,                    kPerOperation, kPerOperation, kNever)                              \
  CALL(Pipeline,                 kPerOperation, kPerOperation, kNever)                              \
  CALL(Inspect,                  kRead,         kKey,          kSafe)                               \
  CALL(GetStats,                 kRead,         kThisMember,   kSafe)                               \
  CALL(GetSlots,                 kRead,         kThisMember,   kSafe)                               \
  CALL(Hold,                     kRead,         kThisMember,   kNever)                              \
  CALL(ListKeys,                 kRead,         kEveryMember,  kSafe)                               \
  CALL(Watch,                    kRead,         kThisMember,   kNever)                              \
  CALL(GetTop,                   kRead,         kEveryMember,  kSafe)
// clang-format on

// For the rows that a use of DEPCACHE_RPCS does not want.
#define DEPCACHE_SKIP_RPC(...)

// Each row becomes a type, such as rpc::Get.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define DEPCACHE_DESCRIBE(name, access, route, repeat)                     \
  using Request = v1::name##Request;                                       \
  using Response = v1::name##Response;                                     \
  static constexpr const char* kPath = "/depcache.v1.CacheService/" #name; \
  static constexpr Access kAccess = Access::access;                        \
  static constexpr Route kRoute = Route::route;                            \
  static constexpr Repeat kRepeat = Repeat::repeat;                        \
  template <typename Stub>                                                 \
  static constexpr auto kStubMethod = &Stub::name;

#define DEPCACHE_CALL(name, access, route, repeat) \
  struct name {                                    \
    DEPCACHE_DESCRIBE(name, access, route, repeat) \
  };                                               \
  name Describe(const name::Request&);

#define DEPCACHE_OPERATION(name, access, route, repeat, field) \
  struct name {                                                \
    DEPCACHE_DESCRIBE(name, access, route, repeat)             \
    static constexpr int kField = v1::Operation::k##name;      \
    static_assert(kField == v1::OperationResult::k##name);     \
    static const Request& In(const v1::Operation& operation) { \
      return operation.field();                                \
    }                                                          \
    static Response& In(v1::OperationResult& result) {         \
      return *result.mutable_##field();                        \
    }                                                          \
  };                                                           \
  name Describe(const name::Request&);
// NOLINTEND(bugprone-macro-parentheses)

DEPCACHE_RPCS(DEPCACHE_OPERATION, DEPCACHE_CALL)

#undef DEPCACHE_OPERATION
#undef DEPCACHE_CALL
#undef DEPCACHE_DESCRIBE

// The RPC that takes a Request.
template <typename Request>
using Taking = decltype(Describe(std::declval<const Request&>()));

template <typename Rpc>
concept IsOperation = requires { Rpc::kField; };

// A stream on which the server speaks without being asked.
template <typename Rpc>
concept IsConversation = std::same_as<Rpc, Hold> || std::same_as<Rpc, Watch>;

// Returns `visit(Rpc())` for the RPC that `kind` names, or `none()` if it names
// none.
template <typename Visit, typename None>
auto VisitKind(v1::Operation::KindCase kind, Visit&& visit, None&& none) {
#define DEPCACHE_CASE(name, ...) \
  case v1::Operation::k##name:   \
    return visit(name());
#pragma GCC diagnostic push
#pragma GCC diagnostic error "-Wswitch"
  switch (kind) {
    DEPCACHE_RPCS(DEPCACHE_CASE, DEPCACHE_SKIP_RPC)
    case v1::Operation::KIND_NOT_SET:
      break;
  }
#pragma GCC diagnostic pop
#undef DEPCACHE_CASE
  return none();
}

template <typename Request>
bool MayRepeat(const Request& request) {
  if constexpr (Taking<Request>::kRepeat == Repeat::kWithoutLease) {
    return !request.has_lease();
  } else {
    return Taking<Request>::kRepeat == Repeat::kSafe;
  }
}

inline bool MayRepeat(const v1::Operation& operation) {
  return VisitKind(
      operation.kind_case(),
      [&]<typename Rpc>(Rpc) { return MayRepeat(Rpc::In(operation)); },
      [] { return false; });
}

}  // namespace depcache::rpc

#endif  // DEPCACHE_PROTOS_RPCS_H_
