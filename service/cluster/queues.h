#ifndef DEPCACHE_SERVICE_CLUSTER_QUEUES_H_
#define DEPCACHE_SERVICE_CLUSTER_QUEUES_H_

#include <atomic>
#include <vector>

#include "service/grpc/worker.h"

namespace depcache::service::cluster {

// The serving threads' completion queues, which also carry a member's own
// lasting and frequent calls. Any other thread that waited in gRPC would take
// turns with those at reading the clients' sockets, and the handing over makes
// a read cost about half as much again. The tags on these queues are Events.
class Queues {
 public:
  // Requires: the server has not started.
  void Add(Worker& worker) { workers_.push_back(&worker); }

  // The calling thread's own, if it has one. Thread-safe.
  // Requires: the server runs until the call has ended.
  grpc::CompletionQueue& Pick() {
    for (Worker* worker : workers_) {
      if (worker->IsCurrentThread()) return *worker->queue();
    }
    return *workers_[turn_++ % workers_.size()]->queue();
  }

 private:
  std::vector<Worker*> workers_;
  std::atomic<size_t> turn_ = 0;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_QUEUES_H_
