#ifndef DEPCACHE_TESTS_MODEL_GENERATOR_H_
#define DEPCACHE_TESTS_MODEL_GENERATOR_H_

#include <cstddef>
#include <deque>
#include <map>
#include <string>
#include <vector>

#include "tests/model/choices.h"
#include "tests/model/operation.h"

namespace depcache::model {

// Makes operations over a few keys whose namespaces, dimensions and tags
// overlap. Each generator picks its own keys, time scale and mix of kinds: a
// mix that lacks a kind reaches states that the kind would keep destroying.
class Generator {
 public:
  // `choices` must outlive the generator. A `padding` above zero lengthens the
  // values that are no numbers, so that none is empty.
  Generator(Choices& choices, size_t padding);

  Operation Next();

 private:
  void FillSet(Operation& op);
  void PlanRefill();
  Operation PlainSet(const std::string& key);
  void DrawFates(Operation& set);
  std::string Key();
  std::string FollowedKey();
  storage::Duration Tolerance();
  std::vector<std::string> Some(const std::vector<std::string>& names);
  std::vector<Input> Inputs(const std::string& dependent);
  Guess SomeGuess(size_t odds);
  storage::Duration Ticks(size_t most);

  Choices& choices_;
  const size_t padding_;
  storage::Duration tick_;
  std::vector<std::string> keys_;
  // Of the last Get or Evict. Following it makes chains of evict, miss and
  // fill.
  std::string followed_;
  // Each kind, as often as its weight.
  std::vector<Kind> kinds_;
  // By key. An ADD of the same bytes is what restores an evicted item.
  std::map<std::string, Operation> last_set_;
  // What comes next, before any more is drawn.
  std::deque<Operation> planned_;
};

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_GENERATOR_H_
