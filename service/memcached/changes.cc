#include "service/memcached/changes.h"

#include <utility>

#include "service/memcached/classic.h"
#include "service/memcached/execute.h"

namespace depcache::service::memcached {

std::string RunChange(Port& port, const Command& command, std::string_view data,
                      storage::Recalls& recalls) {
  std::string answer;
  Execute(port, command, data, recalls, [&](const Result& result) {
    if (command.dialect == Dialect::kClassic) {
      AppendClassicReply(command.verb, result, answer);
      answer.resize(answer.size() - 2);
    } else {
      AppendReply(command, result, answer);
      answer += static_cast<char>(result.outcome);
    }
  });
  return answer;
}

Outcome UnpackAnswer(const Envelope& envelope, std::string& answer) {
  if (envelope.dialect == Dialect::kClassic) {
    const Outcome outcome = OutcomeOfClassicReply(answer);
    answer = envelope.noreply ? "" : answer + "\r\n";
    return outcome;
  }
  if (answer.empty()) return Outcome::kFailed;
  const auto outcome = static_cast<Outcome>(answer.back());
  answer.pop_back();
  return outcome;
}

void RunInvalidation(Port& port, const Command& command,
                     std::function<void(std::string)> done) {
  auto answer = [envelope = Envelope(command), done = std::move(done)](
                    const absl::StatusOr<storage::Version>& version) mutable {
    // Silence about an invalidation that had no effect would leave stale data.
    if (absl::IsResourceExhausted(version.status())) envelope.noreply = false;
    done(ReplyTo(envelope, version.status()));
  };
  if (command.verb == Verb::kInvalidateTag) {
    port.cache().InvalidateTags(SplitWords(command.words), {},
                                std::move(answer));
  } else if (command.verb == Verb::kInvalidateNamespace) {
    port.cache().InvalidateNamespaces(SplitWords(command.words), {},
                                      std::move(answer));
  } else {
    port.cache().Flush(std::move(answer));
  }
}

}  // namespace depcache::service::memcached
