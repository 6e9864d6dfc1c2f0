#include "service/cluster/edges/needs.h"

#include <type_traits>

#include "protos/rpcs.h"
#include "service/api/wire/wire.h"
#include "service/memcached/command.h"

namespace depcache::service::cluster {
namespace {

template <typename Request>
bool LooksAtItsKey(const Request& request) {
  if constexpr (std::is_same_v<Request, v1::SetRequest>) {
    return request.mode() != v1::SET_MODE_UNSPECIFIED ||
           request.if_version() != 0 || !request.fill_token().empty();
  } else {
    return !std::is_same_v<Request, v1::ReleaseLeaseRequest> &&
           !std::is_same_v<Request, v1::ExtendLeaseRequest>;
  }
}

template <typename Rpc>
void AddNeeds(const typename Rpc::Request& request, Needs& needs) {
  if constexpr (Rpc::kRoute == rpc::Route::kKeys) {
    needs.keys.assign(request.keys().begin(), request.keys().end());
  } else if constexpr (Rpc::kRoute == rpc::Route::kKey) {
    if (LooksAtItsKey(request)) needs.keys.push_back(request.key());
    if constexpr (requires { request.depends_on(); }) {
      needs.dependent = request.key();
      for (const v1::Dependency& each : request.depends_on())
        needs.depends_on.push_back({each.key(), each.version()});
    }
  }
}

Needs NeedsOfOperation(std::string_view piece) {
  Needs needs;
  v1::Operation operation;
  if (!CheckListSizes(piece, operation).ok() || !ParseView(piece, operation))
    return needs;
  rpc::VisitKind(
      operation.kind_case(),
      [&]<typename Rpc>(Rpc) { AddNeeds<Rpc>(Rpc::In(operation), needs); },
      [] {});
  return needs;
}

Needs NeedsOfCommand(std::string_view piece) {
  Needs needs;
  const memcached::Command command =
      memcached::ParseCommand(piece.substr(0, piece.find('\n')));
  if (command.retrieves()) {
    for (const std::string_view key : memcached::SplitWords(command.words))
      needs.keys.emplace_back(key);
  } else if (command.verb != memcached::Verb::kSet && !command.key.empty()) {
    needs.keys.emplace_back(command.key);
  }
  if (command.verb == memcached::Verb::kDependency) {
    needs.dependent = command.key;
    for (const std::string_view key : memcached::SplitWords(command.words))
      needs.depends_on.push_back({std::string(key)});
  }
  return needs;
}

}  // namespace

Needs NeedsOf(::depcache::peer::v1::Kind kind, std::string_view piece) {
  if (kind == ::depcache::peer::v1::KIND_OPERATION)
    return NeedsOfOperation(piece);
  if (kind == ::depcache::peer::v1::KIND_MEMCACHED)
    return NeedsOfCommand(piece);
  Needs needs;
  v1::InspectRequest request;
  if (kind == ::depcache::peer::v1::KIND_INSPECT && ParseView(piece, request))
    needs.keys.push_back(request.key());
  return needs;
}

}  // namespace depcache::service::cluster
