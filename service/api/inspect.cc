// The handler of Inspect.

#include "service/api/convert.h"
#include "service/api/handlers.h"

namespace depcache::service {
namespace {

v1::KeyState StateToProto(storage::KeyState state) {
  using enum storage::KeyState;
  switch (state) {
    case kAbsent:
      return v1::KEY_STATE_ABSENT;
    case kLive:
      return v1::KEY_STATE_LIVE;
    case kStale:
      return v1::KEY_STATE_STALE;
    case kEvicted:
      return v1::KEY_STATE_EVICTED;
  }
  return v1::KEY_STATE_UNSPECIFIED;
}

v1::Cause CauseToProto(storage::Cause cause) {
  using enum storage::Cause;
  switch (cause) {
    case kExpired:
      return v1::CAUSE_EXPIRED;
    case kEvicted:
      return v1::CAUSE_EVICTED;
    case kDeleted:
      return v1::CAUSE_DELETED;
    case kTag:
      return v1::CAUSE_TAG;
    case kNamespace:
      return v1::CAUSE_NAMESPACE;
    case kFlush:
      return v1::CAUSE_FLUSH;
    case kDependency:
      return v1::CAUSE_DEPENDENCY;
    case kOverwritten:  // The key lives on.
      break;
  }
  return v1::CAUSE_UNSPECIFIED;
}

void WriteRelatives(const storage::Relatives& from, v1::Relatives& to) {
  to.set_direct_count(static_cast<int64_t>(from.direct_count));
  to.set_cut(from.cut);
  for (const storage::Relative& relative : from.listed) {
    v1::Relative& listed = *to.add_listed();
    listed.set_key(AsField(relative.key));
    listed.set_via(AsField(relative.via));
    listed.set_depth(relative.depth);
    listed.set_state(StateToProto(relative.state));
    listed.set_version(relative.version);
    listed.set_cut(relative.cut);
  }
}

}  // namespace

absl::Status Handle(Context context, const v1::InspectRequest& request,
                    v1::InspectResponse& response) {
  const absl::StatusOr<storage::Inspection> found = context.cache.Inspect(
      {request.key(), request.depth(), request.max_edges()});
  if (!found.ok()) return found.status();
  response.set_state(StateToProto(found->state));
  response.set_leased(found->leased);
  if (const std::optional<storage::Reason>& reason = found->reason) {
    response.mutable_reason()->set_cause(CauseToProto(reason->cause));
    response.mutable_reason()->set_culprit(AsField(reason->culprit));
    WriteDuration(reason->age, *response.mutable_reason()->mutable_age());
  }
  response.set_size(static_cast<int64_t>(found->value_bytes));
  response.set_version(found->version);
  response.set_flags(found->flags);
  if (const std::optional<storage::Duration>& left = found->time_left) {
    WriteDuration(*left, *response.mutable_time_left());
  }
  for (const std::string& tag : found->tags) response.add_tags(AsField(tag));
  if (found->dependencies.direct_count > 0) {
    WriteRelatives(found->dependencies, *response.mutable_dependencies());
  }
  if (found->dependents.direct_count > 0) {
    WriteRelatives(found->dependents, *response.mutable_dependents());
  }
  return absl::OkStatus();
}

}  // namespace depcache::service
