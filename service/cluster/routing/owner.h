#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNER_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNER_H_

#include "absl/status/statusor.h"
#include "service/api/executor.h"
#include "service/base/buffer_pool.h"
#include "service/cluster/edges/checker.h"
#include "service/cluster/local_member.h"
#include "service/memcached/port.h"
#include "storage/observe/observations.h"

namespace depcache::service::cluster {

// Runs pieces of requests on this member's cache, whether they came in here or
// were forwarded. Thread-safe. It waits only to check remote edges, and for
// recalls.
//
// A piece runs under the same hold of the serving state as the judgement that
// it may. Only a piece that runs alone gives an item a remote ancestor, so none
// can slip in between the two.
class Owner {
 public:
  Owner(LocalMember& local, const BufferPool& buffers);

  // ABORTED if this member is not the one to run them. The replies stay within
  // the room that both this member and the sender have.
  Task<absl::StatusOr<peer::ForwardResponse>> Run(peer::ForwardRequest request);

 private:
  // A request, and how far it has come: the next piece is the first that has no
  // reply.
  struct Job {
    int next() const { return response.replies_size(); }
    bool done() const { return next() == request.pieces_size(); }
    void Fail(const absl::Status& status);

    peer::ForwardRequest request;
    size_t room = 0;
    peer::ForwardResponse response{};
    // The last view in which this member had all its slots.
    uint64_t owned_in = 0;
    // What the response has to wait for.
    storage::Recalls recalls{};
  };

  // Runs `work` if this member is the one for the job, else is ABORTED.
  absl::Status AsOwnerOf(Job& job, bool alone,
                         absl::FunctionRef<void(int64_t, const View&)> work);
  bool MeetsRemoteEdge(const Job& job, int64_t self, const View& view) const;
  Checker MakeChecker() const;
  Task<bool> RunChecked(Job& job);
  // Runs pieces until one needs a check. `needs` is of all the job's pieces.
  absl::Status Advance(Job& job, absl::Span<const Needs> needs,
                       Checker& checker);
  // Takes out of a query's reply the matches that a check finds dead.
  Task<absl::Status> CheckMatches(Job& job);
  // These answer for this member's own keys.
  Task<absl::Status> ListKeys(Job& job);
  Task<absl::Status> GetTop(Job& job);
  // Takes out of `listed` the keys that a check finds dead.
  Task<absl::Status> KeepLive(Job& job,
                              std::vector<storage::ListedKey>& listed);

  // Each runs the next pieces, up to `end`.
  void RunOrFail(Job& job, int end);
  absl::Status RunPieces(Job& job, int end);
  absl::Status RunOperations(Job& job, int end);
  absl::Status RunCommands(Job& job, int end);
  absl::StatusOr<std::string> RunMethod(Job& job, const Method& method,
                                        std::string_view request);

  LocalMember& local_;
  const BufferPool& buffers_;
  LocalExecutor executor_;
  memcached::Port text_port_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_OWNER_H_
