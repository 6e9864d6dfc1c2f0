#include "tests/bench/support/verifier.h"

#include <algorithm>
#include <functional>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"

namespace depcache::bench {

absl::Status WrongAnswer(const std::string& key, const std::string& fault) {
  return absl::DataLossError(
      absl::StrCat("wrong answer: ", storage::Quote(key), " ", fault));
}

absl::Status CheckStored(const v1::SetRequest& request,
                         const v1::SetResponse& response) {
  if (response.outcome() == v1::SET_OUTCOME_STORED) return absl::OkStatus();
  return WrongAnswer(
      request.key(),
      "was refused with " + v1::SetOutcome_Name(response.outcome()));
}

absl::Status CheckComplete(const v1::BatchGetRequest& request,
                           const v1::BatchGetResponse& response) {
  if (response.results_size() == request.keys_size()) return absl::OkStatus();
  return absl::DataLossError(
      absl::StrCat("wrong answer: ", response.results_size(), " results for ",
                   request.keys_size(), " keys"));
}

absl::Status Verifier::Check(const v1::Operation& operation,
                             const v1::OperationResult& result) {
  ++now_;
  switch (operation.kind_case()) {
    case v1::Operation::kBatchGet: {
      const v1::BatchGetRequest& batch = operation.batch_get();
      DEPCACHE_RETURN_IF_ERROR(CheckComplete(batch, result.batch_get()));
      for (int i = 0; i < batch.keys_size(); ++i) {
        DEPCACHE_RETURN_IF_ERROR(
            CheckRead(batch.keys(i), result.batch_get().results(i)));
      }
      return absl::OkStatus();
    }
    case v1::Operation::kSet:
      return CheckSet(operation.set(), result.set());
    case v1::Operation::kInvalidateTag:
      for (const std::string& tag : operation.invalidate_tag().tags()) {
        invalidated_at_[tag] = now_;
      }
      return absl::OkStatus();
    default:
      return absl::InvalidArgumentError(
          "the verifier does not follow this kind of operation");
  }
}

absl::Status Verifier::CheckEvictions(int64_t evictions) const {
  if (live_misses_ <= evictions) return absl::OkStatus();
  return absl::DataLossError(
      absl::StrCat("wrong answer: ", live_misses_,
                   " live items missed, but the server evicted ", evictions));
}

absl::Status Verifier::CheckSet(const v1::SetRequest& request,
                                const v1::SetResponse& response) {
  // The server may refuse any fill that it is unsure of.
  if (!request.fill_token().empty() &&
      response.outcome() == v1::SET_OUTCOME_STALE_FILL) {
    return absl::OkStatus();
  }
  DEPCACHE_RETURN_IF_ERROR(CheckStored(request, response));
  Item& item = items_[request.key()];
  item.value_hash = std::hash<std::string>()(request.value());
  item.version = response.version();
  item.stored_at = now_;
  item.tags.clear();
  for (const std::string& tag : request.tags()) {
    item.tags.push_back(&invalidated_at_[tag]);
  }
  return absl::OkStatus();
}

absl::Status Verifier::CheckRead(const std::string& key,
                                 const v1::GetResponse& answer) {
  const auto known = items_.find(key);
  if (known == items_.end()) {
    if (!answer.found()) return absl::OkStatus();
    return WrongAnswer(key, "hit, but is not stored");
  }

  const Item& item = known->second;
  const bool invalidated =
      std::any_of(item.tags.begin(), item.tags.end(),
                  [&item](const int64_t* at) { return *at > item.stored_at; });
  if (!answer.found()) {
    if (!invalidated) ++live_misses_;
    items_.erase(known);
    return absl::OkStatus();
  }
  if (invalidated) return WrongAnswer(key, "hit after its tag was invalidated");
  if (std::hash<std::string>()(answer.value()) != item.value_hash) {
    return WrongAnswer(key, "has another value than the one last stored");
  }
  if (answer.version() != item.version) {
    return WrongAnswer(key, "has another version than Set returned");
  }
  return absl::OkStatus();
}

}  // namespace depcache::bench
