#ifndef DEPCACHE_TESTS_MODEL_OPERATION_H_
#define DEPCACHE_TESTS_MODEL_OPERATION_H_

#include <cstdint>
#include <string>
#include <vector>

#include "storage/types.h"

namespace depcache::model {

enum class Kind {
  kGet,
  kBatchGet,
  kSet,
  kDelete,
  kTouch,
  kIncrement,
  kAddTag,
  kAddDependency,
  kInvalidateTags,
  kInvalidateNamespaces,
  kFlush,
  kGetVersions,
  kQueryDimension,
  kAdvanceClock,
  kStepWallClock,
  kEvict,
  kReclaim,
};

// Which version of a key an operation names. It is no number, so that a
// sequence still makes sense when some of its operations are left out.
enum class Guess { kNone, kLastSeen, kWrong };

struct Input {
  std::string key;
  Guess version = Guess::kNone;
};

// One step of a test. Each kind uses the fields that its call has.
struct Operation {
  Kind kind = Kind::kGet;
  // For kQueryDimension, the part that is held fixed.
  std::string key;
  std::vector<std::string> keys;
  std::vector<std::string> tags;
  std::vector<std::string> namespaces;
  std::vector<Input> inputs;
  std::string value;
  uint32_t flags = 0;
  storage::SetMode mode = storage::SetMode::kAlways;
  Guess if_version = Guess::kNone;
  // A TTL, or a step of a clock.
  storage::Duration duration{};
  // A delta, or a page size.
  int64_t number = 0;
  storage::Axis axis = storage::Axis::kFirst;
};

// One line, for the report of a failure.
std::string Describe(const Operation& operation);

// A long value is cut short.
std::string DescribeValue(const std::string& value);
std::string DescribeNames(const std::vector<std::string>& names);

}  // namespace depcache::model

#endif  // DEPCACHE_TESTS_MODEL_OPERATION_H_
