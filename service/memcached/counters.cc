#include "service/memcached/counters.h"

namespace depcache::service::memcached {

void Counters::Reset() {
  for (storage::StripedCount& count : counts_) count.Add(-count.Sum());
}

void Counters::Count(const Envelope& command, Outcome outcome) {
  if (outcome == Outcome::kTooLarge) return Add(kTooLarge);
  if (outcome == Outcome::kNoMemory) return Add(kNoMemory);
  const size_t hit = outcome == Outcome::kDone ? 1 : 0;
  const size_t miss = outcome == Outcome::kMissing ? 1 : 0;
  const size_t mismatch = outcome == Outcome::kOtherVersion ? 1 : 0;
  const bool touches = command.exptime.has_value();
  if (command.verb >= Verb::kSet && command.verb <= Verb::kCas) Add(kSets);
  switch (command.verb) {
    case Verb::kRead:
    case Verb::kTouch:
      return CountReads(touches, hit, miss);
    case Verb::kAccess:
      return CountReads(touches && hit > 0, hit, miss);
    case Verb::kDescribe:
      return Add(kDescriptions);
    case Verb::kCas:
      Add(kCasHits, hit);
      Add(kCasMisses, miss);
      return Add(kCasMismatches, mismatch);
    case Verb::kDelete:
      Add(kDeleteHits, command.outdates ? 0 : hit);
      return Add(kDeleteMisses,
                 miss + (command.dialect == Dialect::kMeta ? mismatch : 0));
    case Verb::kIncr:
      Add(kIncrHits, hit);
      return Add(kIncrMisses, miss);
    case Verb::kDecr:
      Add(kDecrHits, hit);
      return Add(kDecrMisses, miss);
    default:
      return;
  }
}

}  // namespace depcache::service::memcached
