#ifndef DEPCACHE_SERVICE_API_CONVERT_H_
#define DEPCACHE_SERVICE_API_CONVERT_H_

// Fields of messages to and from the types of `storage`.

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "common/utf8.h"
#include "depcache/v1/cache.pb.h"
#include "storage/base/text.h"
#include "storage/types.h"

namespace depcache::service {

// Saturates, since protobuf reaches 10,000 years and storage::Duration 292.
inline absl::Status ReadDuration(const char* field,
                                 const google::protobuf::Duration& from,
                                 storage::Duration& to) {
  constexpr int64_t kNanosPerSecond = 1'000'000'000;
  if (from.seconds() < 0 || from.nanos() < 0 ||
      from.nanos() >= kNanosPerSecond) {
    return absl::InvalidArgumentError(absl::StrCat(
        field,
        from.nanos() >= kNanosPerSecond ? " is malformed" : " is negative",
        ": seconds is ", from.seconds(), " and nanos is ", from.nanos()));
  }
  constexpr storage::Duration kLongest = storage::Duration::max();
  to = from.seconds() >= kLongest.count() / kNanosPerSecond
           ? kLongest
           : std::chrono::seconds(from.seconds()) +
                 storage::Duration(from.nanos());
  return absl::OkStatus();
}

inline absl::Status ReadDurations(
    const char* field,
    const google::protobuf::RepeatedPtrField<google::protobuf::Duration>& from,
    std::vector<storage::Duration>& to) {
  absl::Status status;
  for (const google::protobuf::Duration& each : from) {
    status.Update(ReadDuration(field, each, to.emplace_back()));
  }
  return status;
}

inline void WriteDuration(storage::Duration from,
                          google::protobuf::Duration& to) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(from);
  to.set_seconds(seconds.count());
  to.set_nanos(static_cast<int32_t>((from - seconds).count()));
}

inline absl::InlinedVector<std::string_view, 32> Views(
    const google::protobuf::RepeatedPtrField<std::string>& names) {
  return {names.begin(), names.end()};
}

inline absl::InlinedVector<storage::Dependency, 8> Views(
    const google::protobuf::RepeatedPtrField<v1::Dependency>& dependencies) {
  absl::InlinedVector<storage::Dependency, 8> views;
  views.reserve(dependencies.size());
  for (const v1::Dependency& dependency : dependencies) {
    views.push_back({dependency.key(), dependency.version()});
  }
  return views;
}

// A string field has to be UTF-8, and the cache takes names of any bytes.
inline std::string AsField(const std::string& name) {
  return common::IsUtf8(name) ? name : storage::Quote(name);
}

// What an invalidation names.
inline const auto& NamesOf(const v1::InvalidateTagRequest& request) {
  return request.tags();
}
inline const auto& NamesOf(const v1::InvalidateNamespaceRequest& request) {
  return request.namespaces();
}
constexpr storage::Scope ScopeOf(const v1::InvalidateTagRequest& /*request*/) {
  return storage::Scope::kTag;
}
constexpr storage::Scope ScopeOf(
    const v1::InvalidateNamespaceRequest& /*request*/) {
  return storage::Scope::kNamespace;
}

inline absl::Status ReadMode(v1::SetMode from, storage::SetMode& to) {
  switch (from) {
    case v1::SET_MODE_UNSPECIFIED:
      to = storage::SetMode::kAlways;
      break;
    case v1::SET_MODE_ADD:
      to = storage::SetMode::kAdd;
      break;
    case v1::SET_MODE_REPLACE:
      to = storage::SetMode::kReplace;
      break;
    default:
      return absl::InvalidArgumentError(
          absl::StrCat("mode is ", from, ", which is no SetMode"));
  }
  return absl::OkStatus();
}

inline v1::SetOutcome ToProto(storage::SetOutcome outcome) {
  using enum storage::SetOutcome;
  switch (outcome) {
    case kStored:
      return v1::SET_OUTCOME_STORED;
    case kExists:
      return v1::SET_OUTCOME_EXISTS;
    case kNotFound:
      return v1::SET_OUTCOME_NOT_FOUND;
    case kVersionMismatch:
      return v1::SET_OUTCOME_VERSION_MISMATCH;
    case kStaleFill:
      return v1::SET_OUTCOME_STALE_FILL;
    case kDependencyMissing:
      return v1::SET_OUTCOME_DEPENDENCY_MISSING;
  }
  return v1::SET_OUTCOME_UNSPECIFIED;
}

}  // namespace depcache::service

#endif  // DEPCACHE_SERVICE_API_CONVERT_H_
