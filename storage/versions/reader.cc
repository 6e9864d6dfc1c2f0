#include "storage/versions/reader.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/versions/records.h"

namespace depcache::storage::versions {
namespace {

// A larger query would hold up the other calls of the thread that it came on.
constexpr size_t kInlineQueryBytes = size_t{8} << 10;

}  // namespace

Reader::Reader(const Clock& clock, const Database& database,
               const Overlay& overlay)
    : clock_(clock), database_(database), overlay_(overlay), thread_([this] {
        while (const std::optional<Query> query = Dequeue()) {
          query->done(Answer(*query, Database::Reach::kDisk));
        }
      }) {}

Reader::~Reader() {
  {
    const Lock lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  thread_.join();
}

void Reader::Read(std::vector<std::string> tags,
                  std::vector<std::string> namespaces, Tolerances max_staleness,
                  Callback<Versions> done) {
  Query query{std::move(tags), std::move(namespaces), std::move(max_staleness),
              std::move(done), sizeof(Query)};
  for (const auto* names : {&query.tags, &query.namespaces}) {
    for (const std::string& name : *names) {
      query.bytes += sizeof(name) + name.size();
    }
  }
  if (query.bytes <= kInlineQueryBytes) {
    absl::StatusOr<Versions> answer = Answer(query, Database::Reach::kMemory);
    if (answer.ok()) {
      query.done(std::move(answer));
      return;
    }
  }
  if (!Enqueue(query)) {
    query.done(absl::ResourceExhaustedError(absl::StrCat(
        "too many version lookups are waiting for the disk; the limit is ",
        kMaxQueueBytes, " bytes")));
  }
}

void Reader::Raise(const Query& query, Find find, Versions& versions) {
  const auto raise = [](Version& version, Version to) {
    version = std::max(version, to);
  };
  for (size_t i = 0; i < query.tags.size(); ++i) {
    raise(versions.tags[i], find(RecordKey(Scope::kTag, query.tags[i]),
                                 query.max_staleness.OfTag(i)));
  }
  for (size_t i = 0; i < query.namespaces.size(); ++i) {
    ForEachNamespace(query.namespaces[i], [&](std::string_view name) {
      raise(versions.namespaces[i], find(RecordKey(Scope::kNamespace, name),
                                         query.max_staleness.OfNamespace(i)));
    });
  }
  // Last, because other records may be folded into this one meanwhile.
  const Version flush = find(kFlushKey, Duration::zero());
  for (Version& version : versions.tags) raise(version, flush);
  for (Version& version : versions.namespaces) raise(version, flush);
}

absl::StatusOr<Versions> Reader::Answer(const Query& query,
                                        Database::Reach reach) const {
  Versions versions{std::vector<Version>(query.tags.size()),
                    std::vector<Version>(query.namespaces.size())};
  // Records move from the overlay to the database, so this order misses none.
  if (!overlay_.empty()) {
    const auto unwritten = [&](std::string_view key,
                               Duration /*max_staleness*/) {
      return overlay_.Find(key);
    };
    Raise(query, unwritten, versions);
  }
  DEPCACHE_RETURN_IF_ERROR(database_.Read(reach, [&](Database::Finder find) {
    const Instant now = clock_.Now();
    const auto visible = [&](std::string_view key, Duration max_staleness) {
      return find(key).Visible(now, max_staleness);
    };
    Raise(query, visible, versions);
  }));
  return versions;
}

bool Reader::Enqueue(Query& query) {
  const Lock lock(mutex_);
  if (queued_bytes_ >= kMaxQueueBytes) return false;
  queued_bytes_ += query.bytes;
  queue_.push_back(std::move(query));
  wake_.notify_one();
  return true;
}

std::optional<Reader::Query> Reader::Dequeue() {
  const Lock lock(mutex_);
  while (queue_.empty() && !stopping_) wake_.wait(mutex_);
  if (queue_.empty()) return std::nullopt;
  Query query = std::move(queue_.front());
  queue_.pop_front();
  queued_bytes_ -= query.bytes;
  return query;
}

}  // namespace depcache::storage::versions
