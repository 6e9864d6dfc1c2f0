#ifndef DEPCACHE_STORAGE_VERSIONS_READER_H_
#define DEPCACHE_STORAGE_VERSIONS_READER_H_

#include <condition_variable>
#include <cstddef>
#include <deque>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "absl/base/thread_annotations.h"
#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "common/mutex.h"
#include "storage/base/clock.h"
#include "storage/types.h"
#include "storage/versions/database.h"
#include "storage/versions/overlay.h"

namespace depcache::storage::versions {

// Looks up versions: on the calling thread if the query is small and memory has
// the answer, and else on a thread of its own. Thread-safe. The arguments of
// the constructor must outlive it.
class Reader {
 public:
  static constexpr size_t kMaxQueueBytes = size_t{16} << 20;

  Reader(const Clock& clock, const Database& database, const Overlay& overlay);
  // Answers the queries that are waiting.
  ~Reader();

  // As in VersionStore.
  void Read(std::vector<std::string> tags, std::vector<std::string> namespaces,
            Tolerances max_staleness, Callback<Versions> done);

 private:
  struct Query {
    std::vector<std::string> tags;
    std::vector<std::string> namespaces;
    Tolerances max_staleness;
    Callback<Versions> done;
    size_t bytes = 0;
  };

  using Find =
      absl::FunctionRef<Version(std::string_view key, Duration max_staleness)>;

  // Raises each of `versions` to the newest of the records that apply to it.
  static void Raise(const Query& query, Find find, Versions& versions);

  absl::StatusOr<Versions> Answer(const Query& query,
                                  Database::Reach reach) const;
  // Moves from `query` unless the queue is full.
  bool Enqueue(Query& query);
  // Nothing once stopped with nothing left.
  std::optional<Query> Dequeue();

  const Clock& clock_;
  const Database& database_;
  const Overlay& overlay_;

  Mutex mutex_;
  std::condition_variable_any wake_;
  std::deque<Query> queue_ ABSL_GUARDED_BY(mutex_);
  size_t queued_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace depcache::storage::versions

#endif  // DEPCACHE_STORAGE_VERSIONS_READER_H_
