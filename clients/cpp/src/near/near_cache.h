#ifndef DEPCACHE_CLIENTS_CPP_SRC_NEAR_NEAR_CACHE_H_
#define DEPCACHE_CLIENTS_CPP_SRC_NEAR_NEAR_CACHE_H_

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "clients/cpp/src/fork.h"
#include "clients/cpp/src/near/copies.h"
#include "clients/cpp/src/near/hold_line.h"
#include "clients/cpp/src/route.h"
#include "common/mutex.h"

namespace depcache::internal {

// A client's copies, its lines to the servers that recall them, and what each
// operation means for them. Thread-safe.
class NearCache {
 public:
  // One for each key of an operation that asks for holds, in order.
  using Marks = std::vector<Copies::Read>;

  NearCache(const Dialer& dialer, const ClientOptions& options,
            BootClock clock = BootNow);
  ~NearCache() { Close(); }

  // Drops all copies and tells the servers so. It keeps no more after that.
  void Close() ABSL_LOCKS_EXCLUDED(mutex_);

  std::optional<GetResult> Find(std::string_view key) {
    return copies_.Find(key);
  }
  NearCounters Counters() { return copies_.Counters(); }

  // Has a read that is about to go by `route` ask for holds, if it can. Pass
  // the marks to NoteResult, whatever becomes of the read.
  Marks AskForHolds(v1::Operation& operation, Route& route)
      ABSL_LOCKS_EXCLUDED(mutex_);
  // Must precede the sending of any operation.
  void NoteSending(const v1::Operation& operation);
  // An operation that failed has an empty result.
  void NoteResult(const v1::Operation& operation,
                  const v1::OperationResult& result, const Marks& marks = {});

 private:
  using Lines = std::map<std::string, std::unique_ptr<HoldLine>>;

  std::shared_ptr<Holder> HolderAt(const std::string& address)
      ABSL_LOCKS_EXCLUDED(mutex_);
  void WarnOfRefusal(const absl::Status& status);

  const ForkGuard fork_guard_;
  const Dialer& dialer_;
  const BootClock clock_;
  const std::function<void(std::string_view)> warn_;
  std::atomic<bool> warned_ = false;
  Copies copies_;

  Mutex mutex_;
  // By address.
  Lines lines_ ABSL_GUARDED_BY(mutex_);
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_NEAR_NEAR_CACHE_H_
