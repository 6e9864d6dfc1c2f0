// Compares invalidating a tag or a namespace of many items with one of a single
// item.

#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/commands.h"
#include "tests/bench/operations.h"
#include "tests/bench/report.h"

namespace depcache::bench {
namespace {

// Items that have `name` both as their tag and as their namespace.
struct Group {
  std::string name;
  int64_t size = 0;
  std::vector<double> seconds{};

  std::string Key(int64_t i) const { return absl::StrCat(name, ":", i); }
};

using Invalidation = v1::Operation (*)(const std::string&);

absl::Status LoadGroup(Connection& connection, const Group& group) {
  return Load(connection, group.size, [&](int64_t i, v1::SetRequest& set) {
    set.set_key(group.Key(i));
    set.add_tags(group.name);
  });
}

absl::Status TimeInvalidation(Connection& connection, Invalidation invalidation,
                              Group& group) {
  DEPCACHE_RETURN_IF_ERROR(
      TimeGet(connection, group.Key(group.size - 1), true).status());
  const auto seconds = TimeCall(connection, invalidation(group.name));
  DEPCACHE_RETURN_IF_ERROR(seconds.status());
  group.seconds.push_back(*seconds);
  return ExpectAll(
      connection, group.size, [&](int64_t i) { return group.Key(i); }, false);
}

absl::StatusOr<Row> CompareGroups(const Target& target,
                                  const InvalidateOptions& options,
                                  const std::string& label,
                                  Invalidation invalidation) {
  Connection& connection = target.connection;
  Group one{.name = target.prefix + "one", .size = 1};
  Group many{.name = target.prefix + "many", .size = options.items};
  for (int round = 0; round < options.rounds; ++round) {
    DEPCACHE_RETURN_IF_ERROR(LoadGroup(connection, many));
    DEPCACHE_RETURN_IF_ERROR(LoadGroup(connection, one));
    // The first sync after a pause is slower, and would flatter the ratio.
    DEPCACHE_RETURN_IF_ERROR(
        connection.Call(invalidation(target.prefix + "none")).status());
    // So would timing the single item while the many are being reclaimed.
    DEPCACHE_RETURN_IF_ERROR(TimeInvalidation(connection, invalidation, one));
    DEPCACHE_RETURN_IF_ERROR(TimeInvalidation(connection, invalidation, many));
  }
  return Row{label, FormatSeconds(Median(one.seconds)),
             FormatSeconds(Median(many.seconds)),
             FormatRatio(Median(many.seconds), Median(one.seconds))};
}

}  // namespace

absl::Status Invalidate(const Target& target,
                        const InvalidateOptions& options) {
  const auto by_tag =
      CompareGroups(target, options, "tag", InvalidateTagOperation);
  DEPCACHE_RETURN_IF_ERROR(by_tag.status());
  const auto by_namespace =
      CompareGroups(target, options, "namespace", InvalidateNamespaceOperation);
  DEPCACHE_RETURN_IF_ERROR(by_namespace.status());

  PrintTable(absl::StrCat("Time to a durable invalidation, median of ",
                          options.rounds),
             {{"", "1 item", FormatCount(options.items) + " items", "ratio"},
              *by_tag,
              *by_namespace});
  return absl::OkStatus();
}

}  // namespace depcache::bench
