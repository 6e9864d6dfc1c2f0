// Compares reading an item that has many dependencies with reading a plain one,
// between invalidations that concern neither.

#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/commands.h"
#include "tests/bench/operations.h"
#include "tests/bench/report.h"

namespace depcache::bench {
namespace {

constexpr int64_t kReadsPerInvalidation = 10'000;

// An item under test, with one sample of each kind per round.
struct Subject {
  std::string key;
  std::vector<double> first_read_seconds{};
  std::vector<double> cpu_seconds_per_read{};
};

// Each input has a tag, so any invalidation might have concerned `aggregate`.
absl::Status LoadAggregate(const Target& target, const std::string& aggregate,
                           int inputs) {
  const KeyOf key = [&](int64_t i) { return absl::StrCat(target.prefix, i); };
  return Load(target.connection, inputs + 1,
              [&](int64_t i, v1::SetRequest& set) {
                if (i < inputs) {
                  set.set_key(key(i));
                  set.add_tags(key(i));
                  return;
                }
                set.set_key(aggregate);
                for (int input = 0; input < inputs; ++input) {
                  set.add_depends_on()->set_key(key(input));
                }
              });
}

// Invalidates a tag in a way that starts a cascade elsewhere in the graph.
absl::Status InvalidateUnrelated(const Target& target) {
  const std::string tag = target.prefix + "unrelated";
  DEPCACHE_RETURN_IF_ERROR(
      Load(target.connection, 2, [&](int64_t i, v1::SetRequest& set) {
        set.set_key(absl::StrCat(tag, i));
        set.add_tags(tag);
        if (i > 0) set.add_depends_on()->set_key(absl::StrCat(tag, 0));
      }));
  return target.connection.Call(InvalidateTagOperation(tag)).status();
}

absl::Status SampleReads(const Target& target, Subject& subject) {
  Connection& connection = target.connection;
  DEPCACHE_RETURN_IF_ERROR(InvalidateUnrelated(target));
  const auto first_read = TimeGet(connection, subject.key, true);
  DEPCACHE_RETURN_IF_ERROR(first_read.status());
  subject.first_read_seconds.push_back(*first_read);

  DEPCACHE_RETURN_IF_ERROR(InvalidateUnrelated(target));
  const auto before = connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(before.status());
  DEPCACHE_RETURN_IF_ERROR(ExpectAll(
      connection, kReadsPerInvalidation, [&](int64_t) { return subject.key; },
      true));
  const auto after = connection.Stats();
  DEPCACHE_RETURN_IF_ERROR(after.status());
  subject.cpu_seconds_per_read.push_back(CpuSeconds(*before, *after) /
                                         kReadsPerInvalidation);
  return absl::OkStatus();
}

Row CompareSamples(const std::string& label, const std::vector<double>& plain,
                   const std::vector<double>& aggregate) {
  return {label, FormatSeconds(Median(plain)), FormatSeconds(Median(aggregate)),
          FormatRatio(Median(aggregate), Median(plain))};
}

}  // namespace

absl::Status FanIn(const Target& target, const FanInOptions& options) {
  Subject plain{.key = target.prefix + "plain"};
  Subject total{.key = target.prefix + "total"};
  DEPCACHE_RETURN_IF_ERROR(LoadAggregate(target, plain.key, 0));
  DEPCACHE_RETURN_IF_ERROR(
      LoadAggregate(target, total.key, options.dependencies));
  for (int round = 0; round < options.rounds; ++round) {
    DEPCACHE_RETURN_IF_ERROR(SampleReads(target, plain));
    DEPCACHE_RETURN_IF_ERROR(SampleReads(target, total));
  }

  PrintTable(
      absl::StrCat("Reads after an unrelated invalidation, median of ",
                   options.rounds),
      {{"", "plain item", FormatCount(options.dependencies) + " dependencies",
        "ratio"},
       CompareSamples("first Get, round trip", plain.first_read_seconds,
                      total.first_read_seconds),
       CompareSamples("server CPU per batched read", plain.cpu_seconds_per_read,
                      total.cpu_seconds_per_read)});
  return absl::OkStatus();
}

}  // namespace depcache::bench
