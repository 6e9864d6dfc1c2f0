// The members command: the cluster as one member sees it.

#include <algorithm>
#include <string>

#include "absl/strings/str_format.h"
#include "clients/cli/commands.h"
#include "clients/cli/messages.h"
#include "clients/cli/output.h"

namespace depcache::cli {
namespace {

void PrintMembers(const v1::Cluster& cluster) {
  const std::string heading = "address";
  int width = static_cast<int>(heading.size());
  int slots = 0;
  for (const v1::Member& member : cluster.members()) {
    width = std::max(width, static_cast<int>(Show(member.address()).size()));
    slots += member.slots();
  }
  PrintLine(absl::StrFormat("%-*s  slots   share", width, heading));
  for (const v1::Member& member : cluster.members()) {
    PrintLine(absl::StrFormat("%-*s  %5d  %5.1f%%%s", width,
                              Show(member.address()), member.slots(),
                              100.0 * member.slots() / std::max(slots, 1),
                              member.answering() ? "  answered" : ""));
  }
}

}  // namespace

Outcome Members(Client& client, const Arguments& args) {
  const absl::StatusOr<v1::GetStatsResponse> stats = client.GetStats();
  if (!stats.ok()) return stats.status();
  const v1::Cluster& cluster = stats->cluster();
  if (args.json) {
    const Json json = {{"in_cluster", stats->has_cluster()}};
    PrintJson(stats->has_cluster() ? ToJson(cluster, json) : json);
  } else if (!stats->has_cluster()) {
    Complain("the server is not in a cluster: it runs without --etcd");
  } else {
    if (!cluster.members().empty()) PrintMembers(cluster);
    if (!cluster.serving()) {
      Complain(
          "the member that answered is not serving, so its view of cluster " +
          Quote(cluster.name()) + " may be out of date");
    }
  }
  return cluster.serving() ? Exit::kOk : Exit::kMiss;
}

}  // namespace depcache::cli
