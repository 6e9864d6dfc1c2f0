#ifndef DEPCACHE_CLIENTS_CPP_SRC_CONVERT_H_
#define DEPCACHE_CLIENTS_CPP_SRC_CONVERT_H_

// Between the library's types and the wire's.

#include <algorithm>
#include <chrono>
#include <string>
#include <string_view>
#include <vector>

#include "clients/cpp/src/text.h"
#include "clients/cpp/src/timing.h"
#include "common/status_macros.h"
#include "depcache/options.h"
#include "depcache/v1/cache.pb.h"

namespace depcache::internal {

inline void Put(Duration duration, google::protobuf::Duration* out) {
  out->set_seconds(duration / std::chrono::seconds(1));
  out->set_nanos((duration % std::chrono::seconds(1)).count());
}

// From zero to about kLongestSpan.
inline Duration ToDuration(const google::protobuf::Duration& duration) {
  const std::chrono::seconds whole(std::clamp<int64_t>(
      duration.seconds(), -1, kLongestSpan / std::chrono::seconds(1)));
  return std::max(whole + Duration(duration.nanos()), Duration(0));
}

inline absl::Status Put(std::string_view field, std::string_view text,
                        std::string* out) {
  out->assign(text);
  return CheckUtf8(field, text);
}

inline absl::Status Put(std::string_view field,
                        const std::vector<std::string>& names,
                        google::protobuf::RepeatedPtrField<std::string>* out) {
  for (const std::string& name : names) {
    DEPCACHE_RETURN_IF_ERROR(Put(field, name, out->Add()));
  }
  return absl::OkStatus();
}

inline absl::Status Put(
    const std::vector<Dependency>& dependencies,
    google::protobuf::RepeatedPtrField<v1::Dependency>* out) {
  for (const Dependency& dependency : dependencies) {
    v1::Dependency& added = *out->Add();
    added.set_version(dependency.version);
    DEPCACHE_RETURN_IF_ERROR(
        Put("dependency", dependency.key, added.mutable_key()));
  }
  return absl::OkStatus();
}

template <typename Repeated>
auto ToVector(const Repeated& items) {
  return std::vector<typename Repeated::value_type>(items.begin(), items.end());
}

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_CONVERT_H_
