#include "storage/memory/items/checkpoints.h"

#include <algorithm>

namespace depcache::storage {

void Checkpoints::Mark() {
  if (clock_.Now() < next_mark_.load(std::memory_order_relaxed)) return;
  const Lock lock(mutex_);
  // In this order, so that the counter had got there by then.
  const Version counter = counter_.last();
  const Instant now = clock_.Now();
  Duration step = kFinestStep;
  for (Ring& ring : rings_) {
    const Checkpoint& newest = ring[kRingSize - 1];
    if (counter != newest.counter && now >= newest.time + step) {
      ring.checkpoints[ring.next] = {now, counter};
      ring.next = (ring.next + 1) % kRingSize;
    }
    step *= kStretch;
  }
  next_mark_ = now + kFinestStep;
  horizon_ = CounterBefore(now - kSlowestFill);
}

Version Checkpoints::CounterAt(Instant now, Duration age) const {
  if (age > kOldest) return 0;
  const Lock lock(mutex_);
  return CounterBefore(now - age);
}

Version Checkpoints::CounterBefore(Instant time) const {
  Version counter = 0;
  for (const Ring& ring : rings_) {
    // How many of its checkpoints are earlier.
    size_t earlier = 0;
    for (size_t step = kRingSize; step > 0; step /= 2) {
      if (earlier + step <= kRingSize && ring[earlier + step - 1].time < time)
        earlier += step;
    }
    if (earlier > 0) counter = std::max(counter, ring[earlier - 1].counter);
  }
  return counter;
}

}  // namespace depcache::storage
