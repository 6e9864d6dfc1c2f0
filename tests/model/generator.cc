#include "tests/model/generator.h"

#include <chrono>
#include <cstdint>
#include <limits>
#include <utility>

namespace depcache::model {
namespace {

using namespace std::chrono_literals;
using Strings = std::vector<std::string>;

const Strings kKeys = {"a",      "a:1", "a:1:x", "a:10",
                       "a:1.x",  "a:",  "a.x",   "a.y",
                       "a.x.y",  "a.é", "b.x",   "b.y",
                       "b:1.x",  "b",   ".x",    "a.",
                       "a.\xff", ":a",  "a::1",  std::string("a.\0", 3)};
const Strings kTags = {"t", "u", "v", "w", "a", "a:1"};
const Strings kNamespaces = {"a", "a:1", "a:1:", "a:1:*", "a:1:x", "a:10",
                             "b", "b:1", "a.x",  "a::",   ":a",    "t"};
const Strings kFirstParts = {"a", "b", "a:1", "b:1", "a.x"};
const Strings kSecondParts = {"x", "y", "x.y", "é"};
const Strings kNumbers = {"0", "-7", "99", "9223372036854775807",
                          "-9223372036854775808"};
const Strings kTexts = {"", "x", "1.5", "9223372036854775808",
                        std::string(300, 'y')};
constexpr int64_t kDeltas[] = {1,
                               -1,
                               0,
                               1000,
                               std::numeric_limits<int64_t>::max(),
                               std::numeric_limits<int64_t>::min()};
constexpr storage::Duration kTicks[] = {1ns, 1ms, 1s, 24h};

constexpr std::pair<Kind, size_t> kWeights[] = {
    {Kind::kGet, 20},           {Kind::kBatchGet, 3},
    {Kind::kSet, 40},           {Kind::kDelete, 3},
    {Kind::kTouch, 5},          {Kind::kIncrement, 4},
    {Kind::kAddTag, 4},         {Kind::kAddDependency, 16},
    {Kind::kInvalidateTags, 5}, {Kind::kInvalidateNamespaces, 3},
    {Kind::kFlush, 1},          {Kind::kGetVersions, 2},
    {Kind::kQueryDimension, 3}, {Kind::kAdvanceClock, 5},
    {Kind::kStepWallClock, 1},  {Kind::kEvict, 8},
    {Kind::kReclaim, 2},        {Kind::kReleaseLease, 3},
    {Kind::kInspect, 12}};

// These take real time, so they are far rarer than any weight can say.
constexpr Kind kRestarts[] = {Kind::kRestart, Kind::kRestart, Kind::kReboot,
                              Kind::kCrash};
constexpr size_t kRestartOdds = 256;
constexpr size_t kRefillOdds = 40;

constexpr TokenChoice kTokenChoices[] = {
    TokenChoice::kNewest, TokenChoice::kNewest, TokenChoice::kPrevious,
    TokenChoice::kLastGranted};

}  // namespace

Generator::Generator(Choices& choices, size_t padding)
    : choices_(choices), padding_(padding), tick_(choices.Among(kTicks)) {
  Strings rest = kKeys;
  for (size_t count = 4 + choices_.Below(kKeys.size() - 3); count > 0;
       --count) {
    std::swap(rest[choices_.Below(rest.size())], rest.back());
    keys_.push_back(std::move(rest.back()));
    rest.pop_back();
  }
  followed_ = Key();
  for (const auto& [kind, weight] : kWeights) {
    const bool essential = kind == Kind::kSet || kind == Kind::kGet;
    if (essential || !choices_.OneIn(4))
      kinds_.insert(kinds_.end(), weight, kind);
  }
}

Operation Generator::Next() {
  if (planned_.empty() && choices_.OneIn(kRefillOdds)) PlanRefill();
  Operation op;
  // Now and then, something else comes in between.
  if (!planned_.empty() && !choices_.OneIn(6)) {
    op = std::move(planned_.front());
    planned_.pop_front();
    return op;
  }
  op.kind = choices_.OneIn(kRestartOdds) ? choices_.Among(kRestarts)
                                         : choices_.Among(kinds_);
  switch (op.kind) {
    case Kind::kGet:
      op.key = followed_ = FollowedKey();
      op.max_staleness = Tolerance();
      if (choices_.OneIn(2)) op.duration = Ticks(4);
      break;
    case Kind::kDelete:
      op.key = FollowedKey();
      break;
    case Kind::kEvict:
      op.key = followed_ = Key();
      break;
    case Kind::kReleaseLease:
      op.key = FollowedKey();
      op.token = choices_.Among(kTokenChoices);
      break;
    case Kind::kInspect:
      op.key = Key();
      op.number = static_cast<int64_t>(choices_.Below(4));
      break;
    case Kind::kRestart:
    case Kind::kReboot:
    case Kind::kCrash:
      op.duration = Ticks(3);
      break;
    case Kind::kBatchGet:
      op.keys = choices_.OneIn(4) ? keys_ : Some(keys_);
      op.max_staleness = Tolerance();
      break;
    case Kind::kSet:
      FillSet(op);
      break;
    case Kind::kTouch:
      op.key = Key();
      op.duration = Ticks(6);
      break;
    case Kind::kIncrement:
      op.key = Key();
      op.number = choices_.Among(kDeltas);
      break;
    case Kind::kAddTag:
      op.key = Key();
      op.tags = Some(kTags);
      break;
    case Kind::kAddDependency:
      op.key = Key();
      op.inputs = Inputs(op.key);
      break;
    case Kind::kInvalidateTags:
      op.tags = Some(kTags);
      op.duration = Tolerance();
      break;
    case Kind::kInvalidateNamespaces:
      op.namespaces = Some(kNamespaces);
      op.duration = Tolerance();
      break;
    case Kind::kGetVersions:
      op.tags = kTags;
      op.namespaces = kNamespaces;
      op.max_staleness = Tolerance();
      break;
    case Kind::kQueryDimension:
      if (choices_.OneIn(2)) op.axis = storage::Axis::kSecond;
      op.key = choices_.Among(op.axis == storage::Axis::kFirst ? kFirstParts
                                                               : kSecondParts);
      op.number = static_cast<int64_t>(choices_.Below(4));
      break;
    case Kind::kAdvanceClock:
      // Mostly whole ticks, which land exactly on deadlines.
      op.duration = choices_.OneIn(8) ? tick_ - 1ns : Ticks(2);
      break;
    case Kind::kStepWallClock:
      op.duration = choices_.OneIn(2) ? 1h : -1h;
      break;
    case Kind::kFlush:
    case Kind::kReclaim:
      break;
  }
  return op;
}

void Generator::FillSet(Operation& op) {
  using storage::SetMode;
  constexpr SetMode kModes[] = {SetMode::kAlways, SetMode::kAlways,
                                SetMode::kAdd,    SetMode::kAdd,
                                SetMode::kAdd,    SetMode::kReplace};
  if (choices_.OneIn(3)) op.token = choices_.Among(kTokenChoices);
  op.key = op.token == TokenChoice::kNone ? Key() : FollowedKey();
  op.mode = choices_.Among(kModes);
  op.if_version = SomeGuess(10);
  DrawFates(op);

  const auto last = last_set_.find(op.key);
  if (last != last_set_.end() && !choices_.OneIn(4)) {
    op.value = last->second.value;
    op.flags = last->second.flags;
  } else if (choices_.OneIn(3)) {
    op.value = choices_.Among(kNumbers);
  } else {
    op.value = choices_.Among(kTexts) + std::string(padding_, '.');
  }
  if (choices_.OneIn(12)) op.flags = ~op.flags;
  last_set_[op.key] = op;
}

// What can kill the item: a TTL, tags and dependencies.
void Generator::DrawFates(Operation& set) {
  if (choices_.OneIn(3)) set.duration = Ticks(6);
  if (choices_.OneIn(3)) set.tags = Some(kTags);
  if (choices_.OneIn(2)) set.inputs = Inputs(set.key);
}

Operation Generator::PlainSet(const std::string& key) {
  Operation set;
  set.kind = Kind::kSet;
  set.key = key;
  set.value = "x" + std::string(padding_, '.');
  return set;
}

// Chance alone almost never refills an item that has a dependent.
void Generator::PlanRefill() {
  const std::string input = Key();
  DrawFates(planned_.emplace_back(PlainSet(input)));
  planned_.emplace_back(PlainSet(Key())).inputs = {{input}};
  for (const Kind kind : {Kind::kEvict, Kind::kGet}) {
    Operation& op = planned_.emplace_back();
    op.kind = kind;
    op.key = input;
  }
  Operation& refill = planned_.emplace_back(PlainSet(input));
  DrawFates(refill);
  if (choices_.OneIn(2)) {
    refill.token = TokenChoice::kNewest;
  } else {
    refill.mode = storage::SetMode::kAdd;
  }
}

std::string Generator::Key() { return choices_.Among(keys_); }

std::string Generator::FollowedKey() {
  return choices_.OneIn(2) ? followed_ : Key();
}

// A grace or a max_staleness.
storage::Duration Generator::Tolerance() {
  return choices_.OneIn(4) ? storage::Duration::zero() : Ticks(8);
}

// One or more, with repeats.
Strings Generator::Some(const Strings& names) {
  Strings some = {choices_.Among(names)};
  while (some.size() < 5 && choices_.OneIn(3)) {
    some.push_back(choices_.Among(names));
  }
  return some;
}

std::vector<Input> Generator::Inputs(const std::string& dependent) {
  std::vector<Input> inputs;
  for (std::string& key : Some(keys_)) {
    // A second draw makes the key itself, which is always refused, rare.
    if (key == dependent) key = Key();
    inputs.push_back({std::move(key), SomeGuess(5)});
  }
  return inputs;
}

Guess Generator::SomeGuess(size_t odds) {
  if (!choices_.OneIn(odds)) return Guess::kNone;
  return choices_.OneIn(5) ? Guess::kWrong : Guess::kLastSeen;
}

storage::Duration Generator::Ticks(size_t most) {
  return tick_ * static_cast<int64_t>(choices_.Below(most + 1));
}

}  // namespace depcache::model
