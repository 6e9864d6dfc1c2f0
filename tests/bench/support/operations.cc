#include "tests/bench/support/operations.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/data.h"
#include "tests/bench/support/timing.h"
#include "tests/bench/support/verifier.h"

namespace depcache::bench {
namespace {

constexpr int kBulkKeysPerMessage = 1000;
constexpr int kBulkInFlight = 4;

absl::Status CheckFound(const std::string& key, const v1::GetResponse& answer,
                        bool found) {
  if (answer.found() == found) return absl::OkStatus();
  return WrongAnswer(key, found ? "missed, but is live" : "hit, but is dead");
}

}  // namespace

v1::Operation GetOperation(const std::string& key) {
  v1::Operation operation;
  operation.mutable_get()->set_key(key);
  return operation;
}

v1::Operation DeleteOperation(const std::string& key) {
  v1::Operation operation;
  operation.mutable_delete_()->set_key(key);
  return operation;
}

v1::Operation InvalidateTagOperation(const std::string& tag) {
  v1::Operation operation;
  operation.mutable_invalidate_tag()->add_tags(tag);
  return operation;
}

v1::Operation InvalidateNamespaceOperation(const std::string& name) {
  v1::Operation operation;
  operation.mutable_invalidate_namespace()->add_namespaces(name);
  return operation;
}

absl::Status Load(
    Connection& connection, int64_t count,
    const std::function<void(int64_t, v1::SetRequest&)>& describe) {
  const auto before = connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(before.status());

  StatusLine status_line("loading", count);
  int64_t next = 0;
  const absl::Status stored = connection.Run(
      kBulkInFlight,
      [&](v1::PipelineRequest& request) {
        const int64_t end = std::min(count, next + kBulkKeysPerMessage);
        for (; next < end; ++next) {
          v1::SetRequest& set = *request.add_operations()->mutable_set();
          set.set_value(MakeValue(static_cast<Key>(next)));
          describe(next, set);
        }
        status_line.Update(next);
      },
      [](const v1::Operation& operation, const v1::OperationResult& result) {
        return CheckStored(operation.set(), result.set());
      });

  // An eviction explains a refused Set too, so it is reported first.
  const auto after = connection.Stats();
  if (after.ok() && after->evictions() != before->evictions()) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "the server evicted items while ", count,
        " were loaded: give it more --memory, or use fewer items"));
  }
  return stored.ok() ? after.status() : stored;
}

absl::Status LoadItems(Connection& connection, int64_t count) {
  return Load(connection, count,
              [](int64_t i, v1::SetRequest& set) { set.set_key(ItemKey(i)); });
}

absl::Status CheckItem(const std::string& key, const v1::GetResponse& answer,
                       size_t value_bytes) {
  DEPCACHE_RETURN_IF_ERROR(CheckFound(key, answer, true));
  if (StampOf(answer.value(), ItemOf(key), value_bytes))
    return absl::OkStatus();
  return WrongAnswer(key, "has the wrong value");
}

absl::Status ExpectAll(Connection& connection, int64_t count,
                       const KeyOf& key_of, bool found) {
  int64_t next = 0;
  return connection.Run(
      kBulkInFlight,
      [&](v1::PipelineRequest& request) {
        const int64_t end = std::min(count, next + kBulkKeysPerMessage);
        if (next == end) return;
        auto& batch = *request.add_operations()->mutable_batch_get();
        for (; next < end; ++next) batch.add_keys(key_of(next));
      },
      [&](const v1::Operation& operation, const v1::OperationResult& result) {
        const v1::BatchGetRequest& batch = operation.batch_get();
        DEPCACHE_RETURN_IF_ERROR(CheckComplete(batch, result.batch_get()));
        for (int i = 0; i < batch.keys_size(); ++i) {
          DEPCACHE_RETURN_IF_ERROR(
              CheckFound(batch.keys(i), result.batch_get().results(i), found));
        }
        return absl::OkStatus();
      });
}

absl::StatusOr<double> TimeCall(Connection& connection,
                                const v1::Operation& operation) {
  const Stopwatch stopwatch;
  DEPCACHE_RETURN_IF_ERROR(connection.Call(operation).status());
  return stopwatch.Seconds();
}

absl::StatusOr<double> TimeGet(Connection& connection, const std::string& key,
                               bool found) {
  const Stopwatch stopwatch;
  const auto result = connection.Call(GetOperation(key));
  const double seconds = stopwatch.Seconds();
  DEPCACHE_RETURN_IF_ERROR(result.status());
  DEPCACHE_RETURN_IF_ERROR(CheckFound(key, result->get(), found));
  return seconds;
}

}  // namespace depcache::bench
