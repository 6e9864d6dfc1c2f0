#include "service/cluster/routing/memcached_router.h"

#include <utility>

#include "common/utf8.h"
#include "service/api/wire/wire.h"
#include "service/memcached/changes.h"
#include "service/memcached/retrieval.h"
#include "storage/limits.h"

namespace depcache::service::cluster {
namespace {

using memcached::NextWord;
using memcached::Verb;

constexpr size_t kKeysPerRound = 1000;
constexpr std::string_view kEnd = "END\r\n";

absl::Status CheckSlots(const LocalMember& local,
                        const memcached::Command& command) {
  absl::Status status;
  if (command.verb != Verb::kDependency) return status;
  for (const std::string_view key : memcached::SplitWords(command.words)) {
    status.Update(local.CheckMayDepend(command.key, key));
  }
  return status;
}

absl::Status CheckReplySize(const std::string& reply) {
  if (reply.size() <= storage::kMaxMessageBytes) return absl::OkStatus();
  return ResponseTooLarge(reply.size(), storage::kMaxMessageBytes,
                          storage::kMaxMessageBytes);
}

std::string Complain(memcached::Envelope envelope, const absl::Status& status) {
  // Silence about a change that may not have happened would leave stale data.
  if (absl::IsUnavailable(status) || absl::IsResourceExhausted(status))
    envelope.noreply = false;
  return memcached::ReplyTo(envelope, status);
}

}  // namespace

void MemcachedRouter::Run(const memcached::Command& command,
                          std::string_view line, std::string_view data,
                          memcached::Counters* counters,
                          std::function<void(std::string)> done) {
  auto answer = [envelope = memcached::Envelope(command),
                 done = std::move(done)](absl::StatusOr<std::string> reply) {
    done(reply.ok() ? *std::move(reply) : Complain(envelope, reply.status()));
  };
  absl::Status status = local_.serving.CheckServing();
  status.Update(CheckSlots(local_, command));
  if (!status.ok()) return answer(status);

  if (command.retrieves()) {
    Spawn(Retrieve({.verb = command.verb,
                    .lists = command.lists,
                    .start = std::string(line.begin(), command.words.begin()),
                    .keys = std::string(command.words)},
                   counters),
          std::move(answer));
  } else if (!command.key.empty()) {
    Spawn(Forward(command,
                  {SlotOf(command.key),
                   std::string(line).append("\n").append(data)},
                  counters),
          std::move(answer));
  } else {
    const storage::Scope scope = memcached::ScopeOf(command.verb);
    const auto names = memcached::SplitWords(
        scope == storage::Scope::kEverything ? "" : command.words);
    publisher_.Invalidate(
        scope, names, {},
        [answer, success = memcached::ReplyTo(command, absl::OkStatus())](
            const absl::StatusOr<Publisher::Versions>& versions) {
          if (!versions.ok()) return answer(versions.status());
          answer(success);
        });
  }
}

Task<absl::StatusOr<std::string>> MemcachedRouter::Forward(
    memcached::Envelope envelope, Piece piece, memcached::Counters* counters) {
  std::vector<Piece> pieces;
  pieces.push_back(std::move(piece));
  Replies replies = co_await forwarder_.Deliver(
      peer::KIND_MEMCACHED, Rights::kReadWrite, std::move(pieces));
  absl::StatusOr<std::string>& reply = replies[0];
  if (reply.ok()) {
    const memcached::Outcome outcome =
        memcached::UnpackAnswer(envelope, *reply);
    if (counters != nullptr) counters->Count(envelope, outcome);
  } else if (envelope.dialect != memcached::Dialect::kClassic &&
             absl::IsInvalidArgument(reply.status())) {
    // The command is valid, so its owner could not read it.
    reply = absl::UnimplementedError(
        "the member that owns this key runs an older depcached, which knows "
        "only classic text commands; upgrade it");
  }
  co_return std::move(reply);
}

Task<absl::StatusOr<std::string>> MemcachedRouter::Retrieve(
    Retrieval retrieval, memcached::Counters* counters) {
  const Verb kind = retrieval.verb;
  if (kind == Verb::kQueryDimension) {
    std::string_view words = retrieval.keys;
    std::string pattern(NextWord(words));
    absl::StatusOr<std::string> listing =
        co_await List(kind, std::move(pattern));
    if (listing.ok()) listing->append(kEnd);
    co_return listing;
  }
  std::string reply;
  for (std::string_view rest = retrieval.keys;
       rest.find_first_not_of(' ') != std::string_view::npos;) {
    std::vector<std::string_view> round;
    std::vector<Piece> pieces;
    for (std::string_view key;
         round.size() < kKeysPerRound && !(key = NextWord(rest)).empty();) {
      round.push_back(key);
      pieces.push_back(
          {SlotOf(key), std::string(retrieval.start).append(" ").append(key)});
    }
    Replies values = co_await forwarder_.Deliver(
        peer::KIND_MEMCACHED, Rights::kReadWrite, std::move(pieces));
    for (size_t i = 0; i < round.size(); ++i) {
      if (!values[i].ok()) co_return values[i].status();
      const bool missed = values[i]->empty();
      if (counters != nullptr)
        counters->CountReads(kind > Verb::kGets, missed ? 0 : 1,
                             missed ? 1 : 0);
      if (missed && retrieval.lists && memcached::AsWildcard(round[i])) {
        std::string key(round[i]);
        values[i] = co_await List(kind, std::move(key));
        if (!values[i].ok()) co_return values[i].status();
      }
      reply.reserve(reply.size() + values[i]->size() + kEnd.size());
      reply += std::exchange(*values[i], {});
      if (absl::Status status = CheckReplySize(reply); !status.ok())
        co_return status;
    }
  }
  co_return std::move(reply.append(kEnd));
}

Task<absl::StatusOr<std::string>> MemcachedRouter::List(Verb kind,
                                                        std::string key) {
  const storage::DimensionQuery query = *memcached::AsWildcard(key);
  v1::QueryDimensionRequest request;
  (query.axis == storage::Axis::kFirst ? request.mutable_first()
                                       : request.mutable_second())
      ->assign(query.part);
  std::string data;
  // Keys that are not UTF-8 are not indexed.
  for (bool more = common::IsUtf8(key); more;) {
    const absl::StatusOr<v1::QueryDimensionResponse> page =
        co_await forwarder_.Query(request);
    if (!page.ok()) co_return page.status();
    for (const std::string& match : page->matches())
      memcached::AppendMatch(match, data);
    if (absl::Status status = CheckReplySize(data); !status.ok())
      co_return status;
    request.set_page_token(page->next_page_token());
    more = !request.page_token().empty();
  }
  std::string value;
  memcached::AppendValue(key, {.value = data}, kind == Verb::kGets, value);
  co_return value;
}

}  // namespace depcache::service::cluster
