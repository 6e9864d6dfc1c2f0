#include "service/cluster/routing/ownership.h"

#include <optional>

#include "protos/rpcs.h"
#include "service/api/wire/wire_format.h"

namespace depcache::service::cluster {
namespace {

// Of a request with one key. As in protobuf's parser, the last one counts.
template <typename Message>
std::optional<size_t> SlotIn(std::string_view message) {
  std::string_view key;
  FieldReader field(message);
  while (field.Next()) {
    if (field.tag() == BytesTag(Message::kKeyFieldNumber)) key = field.bytes();
  }
  return field.ok() ? std::optional(SlotOf(key)) : std::nullopt;
}

}  // namespace

void Ownership::AddBatch(std::string_view request) {
  FieldReader operation(request);
  while (operation.Next()) {
    if (operation.tag() != BytesTag(v1::BatchRequest::kOperationsFieldNumber))
      continue;
    FieldReader kind(operation.bytes());
    // An operation in several parts would be merged.
    if (kind.Next() && (kind.tag() & 7) == 2 &&
        kind.bytes().end() == operation.bytes().end()) {
      AddOperation(static_cast<int>(kind.tag() >> 3), kind.bytes());
    } else {
      needs_routing_ = true;
    }
  }
  needs_routing_ |= !operation.ok();
}

void Ownership::AddOperation(int kind, std::string_view request) {
  rpc::VisitKind(
      static_cast<v1::Operation::KindCase>(kind),
      [&]<typename Rpc>(Rpc) { Add<Rpc>(request); },
      [&] { needs_routing_ = true; });
}

template <typename Rpc>
void Ownership::Add(std::string_view request) {
  using Request = typename Rpc::Request;
  if constexpr (Rpc::kRoute == rpc::Route::kKeys) {
    FieldReader field(request);
    while (field.Next()) {
      if (field.tag() == BytesTag(Request::kKeysFieldNumber))
        foreign_ |= !view_.Owns(self_, SlotOf(field.bytes()));
    }
    needs_routing_ |= !field.ok();
  } else if constexpr (Rpc::kRoute == rpc::Route::kKey) {
    const std::optional<size_t> slot = SlotIn<Request>(request);
    needs_routing_ |= !slot;
    foreign_ |= slot && !view_.Owns(self_, *slot);
    if constexpr (requires { Request::kDependsOnFieldNumber; }) {
      for (FieldReader field(request); field.Next();) {
        if (field.tag() == BytesTag(Request::kDependsOnFieldNumber))
          needs_routing_ |= SlotIn<v1::Dependency>(field.bytes()) != slot;
      }
    }
  } else {
    needs_routing_ = true;
  }
}

}  // namespace depcache::service::cluster
