#include "service/cluster/routing/ownership.h"

#include <optional>

#include "protos/rpcs.h"
#include "service/api/wire/wire_format.h"

namespace depcache::service::cluster {
namespace {

// Of a request with one key. As in protobuf's parser, the last one counts.
template <typename Message>
std::optional<std::string_view> KeyIn(std::string_view message) {
  std::string_view key;
  FieldReader field(message);
  while (field.Next()) {
    if (field.tag() == BytesTag(Message::kKeyFieldNumber)) key = field.bytes();
  }
  return field.ok() ? std::optional(key) : std::nullopt;
}

}  // namespace

void Ownership::AddBatch(std::string_view request) {
  FieldReader operation(request);
  while (operation.Next()) {
    if (operation.tag() == BytesTag(v1::BatchRequest::kOperationsFieldNumber))
      AddOperation(operation.bytes());
  }
  needs_routing_ |= !operation.ok();
}

void Ownership::AddOperation(std::string_view operation) {
  FieldReader kind(operation);
  // An operation in several parts would be merged.
  if (kind.Next() && (kind.tag() & 7) == 2 &&
      kind.bytes().end() == operation.end()) {
    AddOperation(static_cast<int>(kind.tag() >> 3), kind.bytes());
  } else {
    needs_routing_ = true;
  }
}

size_t Ownership::AddKey(std::string_view key) {
  const size_t slot = SlotOf(key);
  foreign_ |= !view_.Owns(self_, slot);
  if (runs_here()) needs_routing_ = edges_.HasRemoteAncestor(slot, key);
  return slot;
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
        AddKey(field.bytes());
    }
    needs_routing_ |= !field.ok();
  } else if constexpr (Rpc::kRoute == rpc::Route::kKey) {
    const std::optional<std::string_view> key = KeyIn<Request>(request);
    needs_routing_ |= !key;
    if (!key) return;
    [[maybe_unused]] const size_t slot = AddKey(*key);
    if constexpr (requires { Request::kDependsOnFieldNumber; }) {
      for (FieldReader field(request); field.Next();) {
        if (field.tag() != BytesTag(Request::kDependsOnFieldNumber)) continue;
        const auto dependency = KeyIn<v1::Dependency>(field.bytes());
        needs_routing_ |= !dependency || SlotOf(*dependency) != slot ||
                          edges_.HasRemoteAncestor(slot, *dependency);
      }
    }
  } else {
    needs_routing_ = true;
  }
}

}  // namespace depcache::service::cluster
