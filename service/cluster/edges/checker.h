#ifndef DEPCACHE_SERVICE_CLUSTER_EDGES_CHECKER_H_
#define DEPCACHE_SERVICE_CLUSTER_EDGES_CHECKER_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "service/cluster/edges/ancestry.h"
#include "storage/remote_edges.h"

namespace depcache::service::cluster {

// The items that one piece of a request acts on.
struct Needs {
  // Those whose state decides its result.
  std::vector<std::string> keys{};
  // Of a Set or an AddDependency.
  std::string dependent{};
  std::vector<storage::ItemId> depends_on{};
};

// False if the piece can run as on a standalone server.
bool InvolvesRemoteEdge(const storage::RemoteEdges& edges, const Needs& needs);

// Checks remote edges for the pieces of one request. It must be made after that
// request began. Not thread-safe.
class Checker {
 public:
  struct Verdict {
    bool may_run() const { return status.ok() && !needs_check; }

    // Why the piece cannot run.
    absl::Status status{};
    bool needs_check = false;
    // Present if it may give an item a remote ancestor.
    std::optional<storage::RemoteInputs> inputs{};
  };

  Checker(storage::RemoteEdges& edges, AskOwners ask);

  // Holds for as long as no item gains a remote ancestor.
  Verdict Judge(const Needs& needs);
  // Checks for the first of `pieces`, and for as many more as fit. What is
  // found dead is killed.
  Task<bool> Check(absl::Span<const Needs> pieces);

 private:
  Questions AboutKeys(const Needs& needs);
  Questions AboutDependencies(const Needs& needs);
  storage::RemoteInputs InputsFor(const Needs& needs,
                                  const Questions& questions) const;

  storage::RemoteEdges& edges_;
  const AskOwners ask_;
  const storage::Ticket ticket_;
  // From the last check.
  Ancestry ancestry_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_EDGES_CHECKER_H_
