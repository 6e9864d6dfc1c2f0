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
  kReleaseLease,
  kInspect,
  kRestart,
  kReboot,
  kCrash,
};

// Which version of a key an operation names. It is no number, so that a
// sequence still makes sense when some of its operations are left out.
enum class Guess { kNone, kLastSeen, kWrong };

// Which of the fill tokens that its key has had an operation carries, if there
// is such a one.
enum class TokenChoice { kNone, kNewest, kPrevious, kLastGranted };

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
  TokenChoice token = TokenChoice::kNone;
  // A TTL, a lease, a grace, a downtime, or a step of a clock.
  storage::Duration duration{};
  storage::Duration max_staleness{};
  // A delta, a page size, or a depth.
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
