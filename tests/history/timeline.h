#ifndef DEPCACHE_TESTS_HISTORY_TIMELINE_H_
#define DEPCACHE_TESTS_HISTORY_TIMELINE_H_

#include <algorithm>
#include <vector>

#include "tests/history/call.h"

namespace depcache::history {

// Spans of time, each standing for a T, that can be searched by overlap.
template <typename T>
class Timeline {
 public:
  // In order of `start`.
  void Add(Time start, Time end, T* value) {
    if (end == kNever) {
      endless_.push_back({start, end, end, value});
    } else {
      const Time reach =
          ended_.empty() ? end : std::max(end, ended_.back().reach);
      ended_.push_back({start, end, reach, value});
    }
  }

  // Visits the spans that end at or after `from` and start at or before `to`.
  // The visitor may lower `to`.
  template <typename Visitor>
  void Visit(Time from, const Time& to, const Visitor& visit) const {
    for (const std::vector<Span>* spans : {&ended_, &endless_}) {
      auto at = std::lower_bound(
          spans->begin(), spans->end(), from,
          [](const Span& span, Time time) { return span.reach < time; });
      for (; at != spans->end() && at->start <= to; ++at) {
        if (at->end >= from) visit(*at->value);
      }
    }
  }

 private:
  struct Span {
    Time start;
    Time end;
    Time reach;  // The latest end so far.
    T* value;
  };

  std::vector<Span> ended_;
  std::vector<Span> endless_;
};

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_TIMELINE_H_
