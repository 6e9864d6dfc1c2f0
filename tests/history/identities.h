#ifndef DEPCACHE_TESTS_HISTORY_IDENTITIES_H_
#define DEPCACHE_TESTS_HISTORY_IDENTITIES_H_

#include "tests/history/call.h"

namespace depcache::history {

// Makes each ItemId of a recorded history stand for one write. A value alone
// does not tell in two cases:
//
// - A refill that did not restore its item made a new one with the same value.
//   The version tells the two apart.
// - An Increment becomes a write that expects the item which it added to. If
//   its outcome is unknown, so is its sum: hits on sums that no call explains
//   are then left out, and Increments of them expect any item.
History IdentifyItems(History history);

}  // namespace depcache::history

#endif  // DEPCACHE_TESTS_HISTORY_IDENTITIES_H_
