#ifndef DEPCACHE_TESTS_MODEL_FILLS_H_
#define DEPCACHE_TESTS_MODEL_FILLS_H_

#include <map>
#include <string>
#include <vector>

#include "storage/types.h"
#include "tests/model/operation.h"

namespace depcache::model {

// Every fill token that the cache has given out, and the leases they hold.
class Fills {
 public:
  struct Token {
    std::string text;
    // The newest versions at the time of the miss.
    storage::Version last_write = 0;
    storage::Version last_invalidation = 0;
    bool was_granted = false;
    // It holds the lease until then.
    storage::Duration lease_end{};
    // Its key was written or deleted since, or the cache restarted.
    bool spoiled = false;
  };

  void Keep(const std::string& key, Token token);
  // The token that `op` carries, or null. Valid until the next Keep.
  Token* Find(const Operation& op);
  bool IsLeased(const std::string& key, storage::Duration now) const;

  // These two end the leases as well.
  void Spoil(const std::string& key);
  void SpoilAll();

 private:
  // By key, oldest first.
  std::map<std::string, std::vector<Token>> tokens_;
};

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_FILLS_H_
