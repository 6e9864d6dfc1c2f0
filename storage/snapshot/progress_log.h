#ifndef DEPCACHE_STORAGE_SNAPSHOT_PROGRESS_LOG_H_
#define DEPCACHE_STORAGE_SNAPSHOT_PROGRESS_LOG_H_

#include <chrono>
#include <cstdint>
#include <string>

#include "absl/strings/str_format.h"
#include "storage/options.h"

namespace depcache::storage::snapshot {

// Logs about once a second how far a save or a load has come.
class ProgressLog {
 public:
  // `verb` is "saving" or "loading".
  ProgressLog(const Options& options, const char* verb)
      : options_(options), verb_(verb) {}

  void Report(int64_t done, int64_t total) {
    const Instant now = options_.clock->Now();
    if (now < next_) return;
    next_ = now + std::chrono::seconds(1);
    options_.log(
        Severity::kInfo,
        absl::StrFormat("%s the snapshot: %d of %d items", verb_, done, total));
  }

  // Logs `summary` with the time taken.
  void Finish(const std::string& summary) const {
    const std::chrono::duration<double> took = options_.clock->Now() - began_;
    options_.log(Severity::kInfo,
                 absl::StrFormat("%s in %.2f s", summary, took.count()));
  }

 private:
  const Options& options_;
  const char* const verb_;
  const Instant began_ = options_.clock->Now();
  Instant next_ = began_;
};

}  // namespace depcache::storage::snapshot

#endif  // DEPCACHE_STORAGE_SNAPSHOT_PROGRESS_LOG_H_
