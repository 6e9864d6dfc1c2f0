#include "service/memcached/session.h"

#include <algorithm>
#include <utility>

#include "service/memcached/changes.h"

namespace depcache::service::memcached {
namespace {

// Then other connections get their turn.
constexpr int kStepsPerTurn = 256;
constexpr size_t kMaxLateReplies = 256;

constexpr char kBinaryRequest = '\x80';

}  // namespace

Session::Session(Port& port, LateReply late_reply)
    : port_(port),
      late_reply_(std::move(late_reply)),
      // A routed command has taken effect only once it is answered.
      replies_(port.buffers(), port.router() == nullptr ? kMaxLateReplies : 1),
      input_claim_(port.buffers(), kSmallInput) {}

Session::State Session::Run(std::string_view& input) {
  if (!began_ && input.starts_with(kBinaryRequest)) return RefuseBinary(input);
  began_ = began_ || !input.empty();
  port_.FlushIfDue();
  for (int step = 0; step < kStepsPerTurn && !replies_.full(); ++step) {
    const State state = Step(input);
    if (state == State::kNeedsInput) input_claim_.Resize(wanted_);
    if (state != State::kHasWork) return state;
    if (retrieval_ && retrieval_->listing()) break;
  }
  return State::kHasWork;
}

Session::State Session::Step(std::string_view& input) {
  if (retrieval_) return ContinueRetrieval(input);
  const size_t skipped = std::min(to_skip_, input.size());
  input.remove_prefix(skipped);
  to_skip_ -= skipped;
  if (input.empty()) return State::kNeedsInput;

  const size_t end = input.find('\n', scanned_);
  scanned_ = std::min(end, input.size());
  if (end == std::string_view::npos ||
      (end > kMaxKeyBytes && end >= MaxLineBytes(input))) {
    return AwaitLine(input);
  }
  std::string_view line = input.substr(0, end);
  if (line.ends_with('\r')) line.remove_suffix(1);
  const Command command = ParseCommand(line);
  if (command.data_bytes) return RunWithData(command, line, end + 1, input);
  if (command.retrieves() && port_.router() == nullptr) {
    retrieval_.emplace(port_, command, replies_);
    words_offset_ = command.words.begin() - input.begin();
    words_bytes_ = command.words.size();
    return ContinueRetrieval(input);
  }
  const State state = RunSimple(command, line);
  Consume(end + 1, input);
  return state;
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

Session::State Session::RunWithData(const Command& command,
                                    std::string_view line, size_t line_bytes,
                                    std::string_view& input) {
  const size_t data_bytes = *command.data_bytes;
  const size_t total = line_bytes + data_bytes + 2;
  std::string_view refusal = command.error;
  if (refusal.empty() && data_bytes > port_.cache().options().max_value_bytes) {
    refusal = kTooLarge;
  }
  if (refusal.empty() && input.size() < total) {
    if (Want(total)) return State::kNeedsInput;
    refusal = kNoMemory;
  }
  if (!refusal.empty()) {
    // The data is never run as commands, whatever was wrong with its line.
    if (command.verb == Verb::kSet) {
      // A failed set must not leave the old value to be read.
      const std::string drop =
          "delete " + std::string(command.key) + " noreply";
      Dispatch(ParseCommand(drop), drop, {});
    }
    Reply(command, refusal);
    to_skip_ = data_bytes + 2;
    Consume(line_bytes, input);
    return State::kHasWork;
  }
  if (input.substr(total - 2, 2) == "\r\n") {
    Dispatch(command, line, input.substr(line_bytes, data_bytes));
  } else {
    Reply(command, "CLIENT_ERROR bad data chunk");
  }
  Consume(total, input);
  return State::kHasWork;
}

Session::State Session::ContinueRetrieval(std::string_view& input) {
  if (retrieval_->Continue(input.substr(words_offset_, words_bytes_))) {
    retrieval_.reset();
    Consume(scanned_ + 1, input);
  }
  return State::kHasWork;
}

Session::State Session::RunSimple(const Command& command,
                                  std::string_view line) {
  std::string_view words = command.words;
  switch (command.verb) {
    using enum Verb;
    case kQuit:
      return State::kFinished;
    case kInvalid:
      Reply(command, command.error);
      break;
    case kVersion:
      Reply(command, "VERSION " + Port::Version());
      break;
    case kVerbosity:
      Reply(command, "OK");
      break;
    case kStats:
      replies_.tail() += port_.Stats(NextWord(words));
      break;
    default:
      if (command.verb == kFlushAll && port_.ScheduleFlush(command.exptime)) {
        Reply(command, "OK");
      } else {
        Dispatch(command, line, {});
      }
  }
  return State::kHasWork;
}

void Session::Dispatch(const Command& command, std::string_view line,
                       std::string_view data) {
  if (Router* router = port_.router()) {
    router->Run(command, line, data, late_reply_(replies_.AddGap()));
  } else if (command.key.empty()) {
    RunInvalidation(port_, command, late_reply_(replies_.AddGap()));
  } else {
    Reply(command, RunChange(port_, command, data));
  }
}

// Answers in the binary protocol, so that the client can show the reason.
Session::State Session::RefuseBinary(std::string_view input) {
  constexpr size_t kHeaderBytes = 24;
  constexpr size_t kOpaqueOffset = 12;
  constexpr std::string_view kReason =
      "the binary protocol is not supported; use the text protocol";
  std::string header(kHeaderBytes, '\0');
  header[0] = '\x81';  // A response,
  header[7] = '\x83';  // with the status "not supported",
  header[11] = kReason.size();
  // and the request's opcode and tag, if they came with its first byte.
  if (input.size() >= kHeaderBytes) {
    header[1] = input[1];
    input.copy(&header[kOpaqueOffset], 4, kOpaqueOffset);
  }
  replies_.tail().append(header).append(kReason);
  return State::kFinished;
}

void Session::Reply(const Command& command, std::string_view line) {
  if (!command.noreply) replies_.AddLine(line);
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
