#ifndef DEPCACHE_CLIENTS_CPP_SRC_DATING_H_
#define DEPCACHE_CLIENTS_CPP_SRC_DATING_H_

#include <algorithm>
#include <chrono>
#include <optional>

#include "clients/cpp/src/timing.h"

namespace depcache::internal {

// When the oldest data is from that a loader may read. Absent: from after its
// miss.
using SourceTime = std::optional<Deadline>;

// The older of `enclosing` and of data that is `age` old now. Zero is no age.
inline SourceTime SourceTimeOf(Duration age, SourceTime enclosing = {}) {
  if (age <= Duration(0)) return enclosing;
  return std::min(Now() - std::min(age, kLongestSpan),
                  enclosing.value_or(kNever));
}

// The server counts source_age back from when it runs a request. So a request
// adds a margin for the way there, and its fill tokens are good only if the
// whole round trip, with any retries, was within that margin.
class Margin {
 public:
  explicit Margin(SourceTime source) : source_(source) {}

  // The source_age of a request that is about to leave.
  Duration Begin() {
    if (!source_) return Duration(0);
    sent_at_ = Now();
    return sent_at_ - *source_ + length_;
  }

  // If not, the next request gets a larger one.
  bool Sufficed() {
    if (!source_) return true;
    const Duration took = Now() - sent_at_;
    if (took <= length_) return true;
    length_ = 2 * took;
    return false;
  }

 private:
  SourceTime source_;
  Duration length_ = std::chrono::milliseconds(50);
  Deadline sent_at_;
};

}  // namespace depcache::internal

#endif  // DEPCACHE_CLIENTS_CPP_SRC_DATING_H_
