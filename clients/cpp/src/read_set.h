#ifndef DEPCACHE_CLIENTS_CPP_SRC_READ_SET_H_
#define DEPCACHE_CLIENTS_CPP_SRC_READ_SET_H_

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "clients/cpp/src/dating.h"
#include "common/mutex.h"
#include "depcache/client.h"

namespace depcache::internal {

// What one running loader has read, and the tags that it has added.
// Thread-safe, for GetAsync.
class ReadSet {
 public:
  // `keys` are those that it loads.
  ReadSet(const std::vector<std::string>& keys, SourceTime source)
      : keys_(keys.begin(), keys.end()), source_(source) {}

  // That of this thread's innermost loader of `client`. Null if there is none,
  // or if reads are untracked.
  static std::shared_ptr<ReadSet> Current(const Client& client);
  // Whether this thread is within a loader of `key`, at any depth.
  static bool IsLoading(const Client& client, std::string_view key);
  // False within a loader that would not depend on what this thread reads
  // through `client`. A copy may still show an item whose recall is on its way,
  // and a fill token from after that change does not guard against it. Only a
  // dependency on the version does.
  static bool MayUseCopies(const Client& client);
  // That of this thread's innermost loader, of any client. A loader inside it
  // reads from the same transaction or replica.
  static SourceTime EnclosingSource();

  // Every read begins and ends. One that never ends forbids storing, and so
  // does one that ends without a fresh hit's version, which is given as 0.
  void BeginRead();
  void EndRead(std::string_view key, int64_t version);

  // Nothing if the loader's value must not be stored.
  std::optional<std::vector<Dependency>> Dependencies();

  // Only the loader's own thread uses them.
  std::vector<std::string>& tags() { return tags_; }

 private:
  const std::set<std::string, std::less<>> keys_;
  const SourceTime source_;
  std::vector<std::string> tags_;
  Mutex mutex_;
  std::map<std::string, int64_t, std::less<>> versions_ ABSL_GUARDED_BY(mutex_);
  int64_t unfinished_ ABSL_GUARDED_BY(mutex_) = 0;
  bool spoiled_ ABSL_GUARDED_BY(mutex_) = false;
};

// Directs this thread's reads through `client` to `reads`, for a scope.
class Tracking {
 public:
  Tracking(const Client& client, std::shared_ptr<ReadSet> reads);
  ~Tracking();
  Tracking(const Tracking&) = delete;
  Tracking& operator=(const Tracking&) = delete;
};

// The version to depend on, or 0 if `result` is no fresh hit.
inline int64_t FreshVersion(const GetResult& result) {
  return result.found && !result.stale ? result.version : 0;
}

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_READ_SET_H_
