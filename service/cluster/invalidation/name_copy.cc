#include "service/cluster/invalidation/name_copy.h"

#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"

namespace depcache::service::cluster {
namespace {

absl::StatusOr<int64_t> CopyNamesFrom(LocalMember& local, LocalCopy& copy,
                                      const Member& member,
                                      storage::Version above) {
  peer::CopyNamesRequest request;
  request.set_above_version(above);
  int64_t copied = 0;
  do {
    if (copy.stopping()) return absl::CancelledError("stopping");
    absl::StatusOr<peer::CopyNamesResponse> page =
        local.peers.CopyNames(member, request);
    DEPCACHE_RETURN_IF_ERROR(page.status());
    const int size = page->names_size();
    if (page->versions_size() != size || page->is_namespace_size() != size)
      return absl::InternalError("a member sent a malformed page of names");
    for (int i = 0; i < size; ++i) {
      DEPCACHE_RETURN_IF_ERROR(copy.Submit(
          {.scope = page->is_namespace(i) ? storage::Scope::kNamespace
                                          : storage::Scope::kTag,
           .names = {std::move(*page->mutable_names(i))},
           .version = page->versions(i)}));
    }
    DEPCACHE_RETURN_IF_ERROR(copy.Submit(
        {.scope = storage::Scope::kEverything, .version = page->floor()}));
    copied += size;
    request.set_cursor(page->cursor());
    request.set_revision(page->revision());
  } while (!request.cursor().empty());
  local.Log(storage::Severity::kInfo,
            absl::StrCat("copied ", copied, " names from ", member.address));
  return request.revision();
}

}  // namespace

absl::StatusOr<int64_t> CopyNamesFromMember(LocalMember& local, LocalCopy& copy,
                                            const std::vector<Member>& members,
                                            storage::Version above) {
  absl::StatusOr<int64_t> revision;
  for (const Member& member : members) {
    revision = CopyNamesFrom(local, copy, member, above);
    if (revision.ok()) return revision;
  }
  return absl::UnavailableError(
      absl::StrCat("cannot copy the names that have left etcd: ",
                   revision.status().message()));
}

absl::StatusOr<peer::CopyNamesResponse> ReadNamePage(
    LocalMember& local, const peer::CopyNamesRequest& request) {
  peer::CopyNamesResponse page;
  page.set_revision(local.retention.Hold(request.revision()));
  if (page.revision() == 0)
    return absl::UnavailableError("its own disk does not have the names");
  const absl::StatusOr<std::string> cursor = local.cache.external().ListNames(
      request.cursor(), [&](storage::Scope scope, std::string_view name,
                            storage::Version version) {
        if (scope == storage::Scope::kEverything)
          return page.set_floor(version);
        if (version <= request.above_version()) return;
        page.add_names(name.data(), name.size());
        page.add_is_namespace(scope == storage::Scope::kNamespace);
        page.add_versions(version);
      });
  DEPCACHE_RETURN_IF_ERROR(cursor.status());
  page.set_cursor(*cursor);
  return page;
}

}  // namespace depcache::service::cluster
