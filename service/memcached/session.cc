#include "service/memcached/session.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_split.h"
#include "service/memcached/binary.h"
#include "service/memcached/changes.h"
#include "service/memcached/classic.h"
#include "service/memcached/execute.h"
#include "service/memcached/reports.h"
#include "storage/base/text.h"
#include "storage/holds/holds.h"

namespace depcache::service::memcached {
namespace {

// Then other connections get their turn.
constexpr int kStepsPerTurn = 256;
constexpr size_t kMaxLateReplies = 256;

// Of the slab classes that a dump asks for. All items count as class 1.
bool NamesOurItems(std::string_view classes) {
  for (const absl::string_view name :
       absl::StrSplit(storage::ToAbsl(NextWord(classes)), ',')) {
    if (name == "all" || name == "hash" || name == "1") return true;
  }
  return false;
}

}  // namespace

Session::Session(Port& port, LateReply late_reply)
    : port_(port),
      late_reply_(std::move(late_reply)),
      // A routed command has taken effect only once it is answered.
      replies_(port.buffers(), port.router() == nullptr ? kMaxLateReplies : 1),
      input_claim_(port.buffers(), kSmallInput) {}

Session::State Session::Run(std::string_view& input) {
  if (!binary_.has_value() && !input.empty())
    binary_ = input[0] == kBinaryMagic;
  port_.FlushIfDue();
  for (int step = 0; step < kStepsPerTurn && !replies_.full(); ++step) {
    const size_t replied = replies_.tail().size();
    const State state = Step(input);
    if (!recalls_.empty()) AwaitRecalls(replied);
    if (state == State::kNeedsInput) input_claim_.Resize(wanted_);
    if (state != State::kHasWork) return state;
    if (retrieval_ && retrieval_->listing()) break;
  }
  return State::kHasWork;
}

// A change that has no reply is acknowledged by the next reply. The wait cannot
// fail, as the port stops before the cache.
void Session::AwaitRecalls(size_t offset) {
  port_.cache().holds().Await(std::exchange(recalls_, {}),
                              [done = late_reply_(replies_.AddGapAt(offset))](
                                  const absl::Status&) { done(""); });
}

Session::State Session::Step(std::string_view& input) {
  if (retrieval_) return ContinueRetrieval(input);
  if (dump_) return ContinueDump();
  const size_t skipped = std::min(to_skip_, input.size());
  input.remove_prefix(skipped);
  to_skip_ -= skipped;
  if (input.empty()) return State::kNeedsInput;
  return binary_ == true ? StepBinary(input) : StepText(input);
}

Session::State Session::StepBinary(std::string_view& input) {
  const size_t bytes = BinaryHeadBytes(input);
  if (input.size() < bytes) return State::kNeedsInput;
  const std::string_view head = input.substr(0, bytes);
  return RunCommand(ParseBinary(head), head, bytes, input);
}

Session::State Session::StepText(std::string_view& input) {
  const size_t end = input.find('\n', scanned_);
  scanned_ = std::min(end, input.size());
  if (end == std::string_view::npos ||
      (end > kMaxKeyBytes && end >= MaxLineBytes(input))) {
    return AwaitLine(input);
  }
  std::string_view line = input.substr(0, end);
  if (line.ends_with('\r')) line.remove_suffix(1);
  Command command = ParseLine(line);
  command.lists = port_.options().wildcards &&
                  (command.verb == Verb::kGet || command.verb == Verb::kGets);
  if (command.retrieves() && port_.router() == nullptr) {
    retrieval_.emplace(port_, command, replies_, recalls_);
    words_offset_ = command.words.begin() - input.begin();
    words_bytes_ = command.words.size();
    return ContinueRetrieval(input);
  }
  return RunCommand(command, line, end + 1, input);
}

Session::State Session::AwaitLine(std::string_view input) {
  if (scanned_ >= MaxLineBytes(input)) {
    replies_.AddLine("CLIENT_ERROR line too long");
    return State::kFinished;
  }
  if (input.size() >= wanted_ && !Want(2 * input.size())) {
    replies_.AddLine("SERVER_ERROR out of memory reading request");
    return State::kFinished;
  }
  return State::kNeedsInput;
}

Session::State Session::RunCommand(const Command& command,
                                   std::string_view head, size_t head_bytes,
                                   std::string_view& input) {
  if (!command.data_bytes) {
    const State state = RunSimple(command, head);
    Consume(head_bytes, input);
    return state;
  }
  const std::string_view ending = binary_ == true ? "" : "\r\n";
  const size_t data_bytes = *command.data_bytes;
  const size_t total = head_bytes + data_bytes + ending.size();
  if (command.verb == Verb::kInvalid) {
    Refuse(command);
  } else if (data_bytes > port_.cache().options().max_value_bytes) {
    RefuseValue(command, Outcome::kTooLarge);
  } else if (input.size() < total) {
    if (Want(total)) return State::kNeedsInput;
    RefuseValue(command, Outcome::kNoMemory);
  } else {
    if (input.substr(0, total).ends_with(ending)) {
      Dispatch(command, head, input.substr(head_bytes, data_bytes));
    } else {
      Reply(command, Failure(absl::InvalidArgumentError("bad data chunk")));
    }
    Consume(total, input);
    return State::kHasWork;
  }
  // The data is never run as commands, whatever was wrong with its head.
  to_skip_ = total - head_bytes;
  Consume(head_bytes, input);
  return State::kHasWork;
}

Session::State Session::ContinueRetrieval(std::string_view& input) {
  if (retrieval_->Continue(input.substr(words_offset_, words_bytes_))) {
    retrieval_.reset();
    Consume(scanned_ + 1, input);
  }
  return State::kHasWork;
}

Session::State Session::ContinueDump() {
  dump_ = AppendKeys(port_, dump_.value_or(0), replies_.tail());
  if (dump_ == 0) {
    dump_.reset();
    replies_.AddLine("END");
  }
  return State::kHasWork;
}

Session::State Session::RunSimple(const Command& command,
                                  std::string_view head) {
  switch (command.verb) {
    using enum Verb;
    case kQuit:
      if (binary_ == true) Reply(command, {});
      return State::kFinished;
    case kInvalid:
      Refuse(command);
      return command.fatal ? State::kFinished : State::kHasWork;
    case kVersion:
      Reply(command, {.value = kProtocolVersion});
      break;
    case kNoop:
      Reply(command, {});
      break;
    case kStats:
      AppendStats(port_, command, replies_.tail());
      break;
    case kDumpKeys:
      if (!NamesOurItems(command.words)) {
        replies_.AddLine("END");
        break;
      }
      return ContinueDump();
    case kFlushAll:
      port_.counters().Add(Counters::kFlushes);
      if (port_.ScheduleFlush(command.exptime.value_or(0))) {
        Reply(command, {});
        break;
      }
      [[fallthrough]];
    default:
      Dispatch(command, head, {});
  }
  return State::kHasWork;
}

void Session::Dispatch(const Command& command, std::string_view head,
                       std::string_view data) {
  if (Router* router = port_.router()) {
    const std::string line = binary_ == true ? LineOfBinary(head) : "";
    router->Run(command, line.empty() ? head : line, data, &port_.counters(),
                late_reply_(replies_.AddGap(command)));
  } else if (command.key.empty()) {
    RunInvalidation(port_, command, late_reply_(replies_.AddGap(command)));
  } else {
    Execute(port_, command, data, recalls_, [&](const Result& result) {
      port_.counters().Count(command, result.outcome);
      if (!command.wants_value || replies_.Reserve(result.value.size())) {
        Reply(command, result);
      } else {
        Reply(command, Failure(NoMemoryForReply()));
      }
    });
  }
}

void Session::Refuse(const Command& command) {
  if (binary_ == true) {
    AppendBinaryRefusal(command, replies_.tail());
  } else if (!command.noreply) {
    replies_.AddLine(command.error);
  }
}

void Session::RefuseValue(const Command& command, Outcome outcome) {
  // A failed set must not leave the old value to be read.
  if (command.verb == Verb::kSet) Drop(command);
  port_.counters().Count(command, outcome);
  Reply(command, {outcome});
}

void Session::Drop(const Command& set) {
  const bool classic = set.dialect == Dialect::kClassic;
  const std::string line = classic
                               ? "delete " + std::string(set.key) + " noreply"
                               : LineOfBinary(BinaryDelete(set.key));
  const Command drop = ParseCommand(line);
  Router* const router = port_.router();
  if (router == nullptr)
    return Execute(port_, drop, {}, recalls_, [](const Result&) {});
  // The set's own error is the one reply, unless noreply hides that.
  router->Run(drop, line, {}, nullptr,
              [heard = set.noreply, done = late_reply_(replies_.AddGap(set))](
                  const std::string& reply) { done(heard ? reply : ""); });
}

void Session::Reply(const Command& command, const Result& result) {
  AppendReply(command, result, replies_.tail());
}

bool Session::Want(size_t bytes) {
  if (bytes <= wanted_) return true;
  if (!input_claim_.Resize(bytes)) return false;
  wanted_ = bytes;
  return true;
}

void Session::Consume(size_t bytes, std::string_view& input) {
  input.remove_prefix(bytes);
  scanned_ = 0;
  if (input.size() < kSmallInput) wanted_ = kSmallInput;
}

}  // namespace depcache::service::memcached
