#include "service/memcached/retrieval.h"

#include <array>
#include <charconv>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "absl/strings/str_cat.h"
#include "service/memcached/execute.h"
#include "storage/base/text.h"
#include "storage/holds/holds.h"
#include "storage/limits.h"

namespace depcache::service::memcached {
namespace {

constexpr size_t kMaxHeadBytes = kMaxKeyBytes + 80;

}  // namespace

std::optional<storage::DimensionQuery> AsWildcard(std::string_view key) {
  if (!key.starts_with('*') && !key.ends_with('*')) return std::nullopt;
  const size_t period = key.find('.');
  if (period == 0 || period >= key.size() - 1) return std::nullopt;
  const std::string_view first = key.substr(0, period);
  const std::string_view second = key.substr(period + 1);
  if ((first == "*") == (second == "*")) return std::nullopt;
  if (second == "*") return {{.axis = storage::Axis::kFirst, .part = first}};
  return {{.axis = storage::Axis::kSecond, .part = second}};
}

void AppendMatch(std::string_view match, std::string& listing) {
  absl::StrAppend(&listing, match.size(), " ", storage::ToAbsl(match), "\r\n");
}

std::string RetrieveOne(Port& port, const Command& command,
                        storage::Recalls& recalls) {
  std::string_view words = command.words;
  Command read{{.verb = Verb::kRead, .exptime = command.exptime}};
  read.key = NextWord(words);
  std::string value;
  // The parser has checked all that could fail.
  Execute(port, read, {}, recalls, [&](const Result& result) {
    if (!result.succeeded()) return;
    AppendValue(read.key,
                {.flags = result.flags,
                 .version = static_cast<storage::Version>(result.unique),
                 .value = result.value},
                command.wants_unique(), value);
  });
  return value;
}

Retrieval::Retrieval(Port& port, const Command& command, Replies& replies,
                     storage::Recalls& recalls)
    : port_(port),
      replies_(replies),
      recalls_(recalls),
      with_unique_(command.wants_unique()),
      lists_(command.lists),
      ttl_(command.exptime ? std::optional(port.TtlOf(*command.exptime))
                           : std::nullopt) {
  if (command.verb == Verb::kQueryDimension) listing_.emplace(port.buffers());
}

bool Retrieval::Continue(std::string_view words) {
  std::string_view rest = words.substr(done_bytes_);
  if (listing_) {
    ListPage(rest);
  } else if (ttl_) {
    ReadAndTouchKey(rest);
  } else {
    ReadKeys(rest);
  }
  done_bytes_ = words.size() - rest.size();
  if (failure_.ok() && !NextWord(rest).empty()) return false;
  replies_.AddLine(failure_.ok() ? "END" : ErrorLine(failure_));
  return true;
}

void Retrieval::ReadKeys(std::string_view& words) {
  constexpr size_t kKeysPerBatch = 128;
  // Unlike an array, it is not cleared for each command.
  absl::InlinedVector<std::string_view, kKeysPerBatch> keys;
  for (std::string_view rest = words, key;
       keys.size() < kKeysPerBatch && !(key = NextWord(rest)).empty();) {
    keys.push_back(key);
  }
  size_t done = 0;
  size_t misses = 0;
  const absl::Status status =
      port_.cache().BatchGet(keys, {}, [&](const storage::Lookup& lookup) {
        if (lookup.found) {
          AddValue(keys[done], lookup);
        } else if (lists_ && AsWildcard(keys[done])) {
          listing_.emplace(port_.buffers());
          port_.counters().Add(Counters::kGetMisses);
          return false;
        } else {
          ++misses;
        }
        ++done;
        return failure_.ok() && !replies_.full();
      });
  failure_.Update(status);
  port_.counters().CountReads(/*touches=*/false, done - misses, misses);
  if (done > 0) words = {keys[done - 1].end(), words.end()};
}

void Retrieval::ReadAndTouchKey(std::string_view& words) {
  const std::string_view key = NextWord(words);
  if (key.empty()) return;
  const absl::Status status =
      port_.cache().GetAndTouch(key, *ttl_, [&](const storage::Lookup& lookup) {
        if (lookup.found) AddValue(key, lookup);
        port_.counters().Add(lookup.found ? Counters::kTouchHits
                                          : Counters::kTouchMisses);
      });
  port_.cache().holds().AddRecallsOf(key, recalls_);
  failure_.Update(status);
}

void Retrieval::ListPage(std::string_view& words) {
  std::string_view rest = words;
  const std::string_view key = NextWord(rest);
  storage::DimensionQuery query = *AsWildcard(key);
  query.page_token = listing_->page_token;
  absl::StatusOr<storage::DimensionPage> page =
      port_.cache().QueryDimension(query);
  if (!page.ok()) {
    failure_ = page.status();
    return;
  }
  std::string& data = listing_->data;
  for (const std::string& match : page->matches) AppendMatch(match, data);
  listing_->page_token = std::move(page->next_page_token);
  if (data.size() > storage::kMaxMessageBytes) {
    failure_ = absl::ResourceExhaustedError(
        absl::StrCat("the matches take over ", storage::kMaxMessageBytes,
                     " bytes; page through them with QueryDimension"));
  } else if (!listing_->claim.Resize(data.size())) {
    failure_ = NoMemoryForReply();
  } else if (listing_->page_token.empty()) {
    AddValue(key, {.value = data});
    listing_.reset();
    words = rest;
  }
}

void Retrieval::AddValue(std::string_view key, const storage::Lookup& lookup) {
  if (replies_.Reserve(kMaxHeadBytes + lookup.value.size())) {
    AppendValue(key, lookup, with_unique_, replies_.tail());
  } else {
    failure_ = NoMemoryForReply();
  }
}

void AppendValue(std::string_view key, const storage::Lookup& lookup,
                 bool with_unique, std::string& out) {
  std::array<char, kMaxHeadBytes> head;
  char* end = std::copy_n("VALUE ", 6, head.data());
  end = std::copy(key.begin(), key.end(), end);
  const auto add_number = [&](uint64_t number) {
    *end++ = ' ';
    end = std::to_chars(end, end + 20, number).ptr;
  };
  add_number(lookup.flags);
  add_number(lookup.value.size());
  if (with_unique) add_number(lookup.version);
  end = std::copy_n("\r\n", 2, end);

  // In one step, since growing by doubling would hold a large value twice.
  out.reserve(out.size() + (end - head.data()) + lookup.value.size() +
              sizeof("\r\nEND\r\n"));
  out.append(head.data(), end - head.data())
      .append(lookup.value)
      .append("\r\n", 2);
}

}  // namespace depcache::service::memcached
