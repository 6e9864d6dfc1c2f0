#ifndef DEPCACHE_CLIENTS_CPP_SRC_PROBE_H_
#define DEPCACHE_CLIENTS_CPP_SRC_PROBE_H_

#include <atomic>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "clients/cpp/src/link.h"
#include "google/protobuf/empty.pb.h"
#include "google/protobuf/wrappers.pb.h"

namespace depcache::internal {

// How often a wait for gRPC looks up to see whether it should go on.
inline constexpr Duration kWaitSlice = std::chrono::milliseconds(50);

// A call of gRPC's standard health service. Two well-known types have the wire
// format of its messages. Generating those would clash with an application's
// own copy.
struct HealthCheck {
  Request request() { return {"/grpc.health.v1.Health/Check", empty, answer}; }
  bool serving() const { return answer.value() == 1; }

  google::protobuf::Empty empty;
  google::protobuf::Int32Value answer;
};

// One search for a server that answers.
struct Search {
  const Dialer& dialer;
  // Asked first, unless null.
  LinkPtr known;
  // Asked all at once on new links, if `known` fails, does not serve, or takes
  // longer than `patience`.
  const std::vector<std::string>& addresses;
  Duration patience;
  Duration timeout;
  // Whether a server that says that it does not serve ends the search.
  bool any_answer_will_do;
  const std::atomic<bool>& cancelled;
};

struct Finding {
  // The first that serves, or else one that answers, or else null.
  LinkPtr link;
  bool serving = false;
  // With no link: DEADLINE_EXCEEDED if some address was silent.
  absl::Status error;
};

Finding Probe(const Search& search);

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_PROBE_H_
