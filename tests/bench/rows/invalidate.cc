// Invalidates a tag and a namespace of many items, and of one.

#include <vector>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "tests/bench/support/operations.h"
#include "tests/bench/support/row.h"
#include "tests/bench/support/server.h"
#include "tests/bench/support/timing.h"

namespace depcache::bench::invalidate {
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

absl::StatusOr<Figure> CompareGroups(const Target& target,
                                     const Options& options,
                                     const std::string& label,
                                     Invalidation invalidation) {
  Connection& connection = target.connection;
  Group one{.name = target.prefix + "one", .size = 1};
  Group many{.name = target.prefix + "many", .size = options.items};
  for (int round = 0; round < options.runs; ++round) {
    DEPCACHE_RETURN_IF_ERROR(LoadGroup(connection, many));
    DEPCACHE_RETURN_IF_ERROR(LoadGroup(connection, one));
    // The first sync after a pause is slower, and would flatter the ratio.
    DEPCACHE_RETURN_IF_ERROR(
        connection.Call(invalidation(target.prefix + "none")).status());
    // So would timing the single item while the many are being reclaimed.
    DEPCACHE_RETURN_IF_ERROR(TimeInvalidation(connection, invalidation, one));
    DEPCACHE_RETURN_IF_ERROR(TimeInvalidation(connection, invalidation, many));
  }
  return Figure{absl::StrCat("durable invalidation of a ", label, " of ",
                             FormatCount(many.size), " items"),
                1e6 * Median(many.seconds),
                "µs",
                1e6 * Median(one.seconds),
                "1 item",
                "<=2"};
}

Figures Measure(const Target& target, const Options& options) {
  const auto by_tag =
      CompareGroups(target, options, "tag", InvalidateTagOperation);
  DEPCACHE_RETURN_IF_ERROR(by_tag.status());
  const auto by_namespace =
      CompareGroups(target, options, "namespace", InvalidateNamespaceOperation);
  DEPCACHE_RETURN_IF_ERROR(by_namespace.status());
  return std::vector<Figure>{*by_tag, *by_namespace};
}

const Registration kRow(OnAnyServer(Measure));

}  // namespace
}  // namespace depcache::bench::invalidate
