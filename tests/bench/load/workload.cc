#include "tests/bench/load/workload.h"

#include <string>

#include "common/status_macros.h"

namespace depcache::bench::load {
namespace {

// With one refill per miss, 95% of all operations are reads.
constexpr double kMissRatio = 5.0 / 95;

using Versions = std::array<uint32_t, kTagsPerItem>;

std::string_view BytesOf(const Versions& versions) {
  return {reinterpret_cast<const char*>(versions.data()), sizeof versions};
}

}  // namespace

Workload::Workload(const WorkloadOptions& options)
    : options_(options),
      tags_(options.items),
      popularity_(options.items, options.zipf),
      death_rate_(popularity_.DeathRateFor(kMissRatio)),
      random_(options.items),  // Every server gets the same sequence.
      tag_states_(tags_.count()),
      versions_(tags_.count()),
      absent_at_first_(options.items, !options.only.empty()) {
  for (const Key item : options.only) absent_at_first_[item] = false;
  if (options.work != Work::kMix) return;
  for (uint32_t rank = 0; rank < options.items; ++rank) {
    absent_at_first_[popularity_.ItemAt(rank)] =
        Uniform() * (death_rate_ + popularity_.Share(rank, rank + 1)) <
        death_rate_;
  }
}

bool Workload::NextLoad(Request& request) {
  while (options_.version_keys && tags_loaded_ < tags_.count() &&
         request.writes.size() < kLoadBatch) {
    request.writes.push_back({kTagBit | tags_loaded_++, "0", {}});
  }
  while (items_loaded_ < options_.items && request.writes.size() < kLoadBatch) {
    const Key item = items_loaded_++;
    if (absent_at_first_[item]) continue;
    request.writes.push_back({item, MakeValue(item, 0), {}});
    if (options_.version_keys) request.writes.back().value += BytesOf({});
  }
  return !request.writes.empty();
}

void Workload::Next(Request& request) {
  if (invalidations_due_ >= 1) {
    --invalidations_due_;
    request.invalidate = kTagBit | static_cast<Key>(random_() % tags_.count());
    request.sequence = ++invalidations_begun_;
    return;
  }
  request.writes.swap(request.refills);
  request.sequence = invalidations_acknowledged_;
  for (uint32_t i = 0; i < options_.batch; ++i) {
    const Key item = options_.only.empty()
                         ? popularity_.Draw(Uniform())
                         : options_.only[random_() % options_.only.size()];
    if (options_.work == Work::kWrite) {
      request.writes.push_back({item, MakeValue(item, 0), {}});
      if (options_.version_keys) request.writes.back().value += BytesOf({});
    } else {
      request.reads.push_back(item);
    }
  }
  if (options_.version_keys && !request.reads.empty()) {
    AddVersionKeys(request.reads);
  }
  if (options_.work == Work::kMix) {
    invalidations_due_ +=
        options_.batch * death_rate_ * tags_.count() / kTagsPerItem;
  }
}

void Workload::AddVersionKeys(std::vector<Key>& reads) {
  for (uint32_t i = 0; i < options_.batch; ++i) {
    for (const Key tag : tags_.Of(reads[i])) {
      AddOnce(tag, StateOf(tag).position, reads);
    }
  }
}

absl::Status Workload::Check(Request& request,
                             const std::vector<Answer>& answers) {
  if (answers.size() != request.reads.size()) {
    return absl::DataLossError("not one answer per key");
  }
  counts_.writes += request.writes.size();
  if (request.invalidate) {
    ++counts_.invalidations;
    TagState& tag = StateOf(*request.invalidate);
    tag.sequence = request.sequence;
    tag.acknowledgement = ++invalidations_acknowledged_;
  }
  if (answers.empty()) return absl::OkStatus();
  DEPCACHE_RETURN_IF_ERROR(ReadVersions(request, answers));
  for (uint32_t i = 0; i < options_.batch; ++i) {
    DEPCACHE_RETURN_IF_ERROR(CheckRead(request, request.reads[i], answers[i]));
  }
  return absl::OkStatus();
}

absl::Status Workload::ReadVersions(const Request& request,
                                    const std::vector<Answer>& answers) {
  for (size_t i = options_.batch; i < answers.size(); ++i) {
    const Key tag = request.reads[i];
    if (!ParseVersion(answers[i], versions_[tag & ~kTagBit])) {
      return Wrong("no version for ", tag);
    }
  }
  return absl::OkStatus();
}

absl::Status Workload::CheckRead(Request& request, Key item, Answer answer) {
  ++counts_.reads;
  Versions current{};
  if (options_.version_keys) {
    std::ranges::transform(tags_.Of(item), current.begin(),
                           [&](Key tag) { return versions_[tag & ~kTagBit]; });
    answer.found = answer.value.ends_with(BytesOf(current));
    if (answer.found) answer.value.remove_suffix(sizeof current);
  }
  if (!answer.found) {
    if (options_.work != Work::kMix) return Wrong("a miss for ", item);
    request.refills.push_back({item, MakeValue(item, invalidations_begun_),
                               std::string(answer.fill_token)});
    if (options_.version_keys) request.refills.back().value += BytesOf(current);
    return absl::OkStatus();
  }
  ++counts_.hits;
  const std::optional<uint32_t> stamp =
      StampOf(answer.value, options_.work == Work::kFixed ? 0 : item);
  if (!stamp) return Wrong("a wrong value for ", item);
  if (options_.work != Work::kMix) return absl::OkStatus();
  const bool stale = std::ranges::any_of(tags_.Of(item), [&](Key tag) {
    const TagState& state = StateOf(tag);
    return state.acknowledgement <= request.sequence && *stamp < state.sequence;
  });
  if (stale && !options_.allow_stale) return Wrong("a stale value for ", item);
  if (stale) ++counts_.stale_hits;
  return absl::OkStatus();
}

}  // namespace depcache::bench::load
