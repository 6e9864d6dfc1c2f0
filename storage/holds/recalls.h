#ifndef DEPCACHE_STORAGE_HOLDS_RECALLS_H_
#define DEPCACHE_STORAGE_HOLDS_RECALLS_H_

#include <algorithm>
#include <cstdint>
#include <map>

#include "storage/types.h"

namespace depcache::storage {

// The recalls that have to be done before some changes are acknowledged. A
// holder's recalls are numbered and end in order, so its last stands for all.
class Recalls {
 public:
  bool empty() const { return last_.empty(); }

  void Add(HolderId holder, uint64_t number) {
    uint64_t& last = last_[holder];
    last = std::max(last, number);
  }
  template <typename Test>
  void EraseIf(Test test) {
    std::erase_if(
        last_, [&](const auto& each) { return test(each.first, each.second); });
  }

  auto begin() const { return last_.begin(); }
  auto end() const { return last_.end(); }

 private:
  std::map<HolderId, uint64_t> last_;
};

}  // namespace depcache::storage

#endif  // DEPCACHE_STORAGE_HOLDS_RECALLS_H_
