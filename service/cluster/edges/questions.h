#ifndef DEPCACHE_SERVICE_CLUSTER_EDGES_QUESTIONS_H_
#define DEPCACHE_SERVICE_CLUSTER_EDGES_QUESTIONS_H_

// Both ends of the peer call Check.

#include "service/cluster/edges/ancestry.h"
#include "service/cluster/local_member.h"

namespace depcache::service::cluster {

// An AskOwners. It calls each owner once, all at the same time, and answers for
// this member's own slots itself.
Task<Standings> AskMembers(LocalMember& local, Questions questions);

// From memory alone. ABORTED unless this member serves all those keys.
absl::StatusOr<peer::CheckResponse> AnswerQuestions(
    LocalMember& local, const peer::CheckRequest& request);

inline storage::ItemId ReadItemId(const peer::ItemId& item) {
  return {item.key(), item.version()};
}
inline void WriteItemId(const storage::ItemId& from, peer::ItemId& to) {
  to.set_key(from.key);
  to.set_version(from.version);
}

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_EDGES_QUESTIONS_H_
