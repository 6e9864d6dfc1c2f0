#ifndef DEPCACHE_STORAGE_MEMORY_RECLAIM_RECLAIMER_H_
#define DEPCACHE_STORAGE_MEMORY_RECLAIM_RECLAIMER_H_

#include <condition_variable>
#include <thread>

#include "absl/base/thread_annotations.h"
#include "common/mutex.h"
#include "storage/memory/reclaim/sweeper.h"
#include "storage/memory/store.h"

namespace depcache::storage {

// The background work, which only ever frees memory and restores fast paths: no
// answer depends on it. It finishes cascades, sweeps and compacts, and rests
// between steps so that calls are served even on a single core.
class Reclaimer {
 public:
  Reclaimer(Store& store, Sweeper& sweeper);
  ~Reclaimer() { Stop(); }

  // Starts the thread. Requires: the store is not in use yet.
  void Start();
  void Stop();

  // Does all that is pending, on this thread.
  void Drain();

 private:
  void Run();
  // Does a little work and returns how long to rest.
  Duration Step();
  bool AdvanceCascade();

  Store& store_;
  Sweeper& sweeper_;

  Mutex mutex_;
  std::condition_variable_any wake_;
  bool woken_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_MEMORY_RECLAIM_RECLAIMER_H_
