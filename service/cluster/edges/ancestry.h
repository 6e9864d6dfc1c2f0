#ifndef DEPCACHE_SERVICE_CLUSTER_EDGES_ANCESTRY_H_
#define DEPCACHE_SERVICE_CLUSTER_EDGES_ANCESTRY_H_

#include <cstddef>
#include <functional>
#include <map>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "service/cluster/coroutine.h"
#include "storage/remote_edges.h"

namespace depcache::service::cluster {

// Of one check.
inline constexpr size_t kMaxHops = 256;
inline constexpr size_t kMaxRemoteAncestors = 100'000;
// Each answer names all of an item's nearest remote ancestors, so in a dense
// graph the answers are far larger than the edges.
inline constexpr size_t kMaxAnswerBytes = size_t{128} << 20;
size_t AnswerBytes(const storage::Standing& standing);

// OUT_OF_RANGE, naming those limits.
absl::Status TooFarToCheck();

using Questions = std::vector<storage::Question>;
using Standings = std::vector<absl::StatusOr<storage::Standing>>;
// One round: puts each question to the owner of its key.
using AskOwners = std::function<Task<Standings>(Questions)>;

// One check: what has become of some items and of all that they rest on. It
// takes a round for each hop and asks about no item twice, so diamonds and
// cycles end.
class Ancestry {
 public:
  struct Finding {
    // Whether `fate` is the whole truth.
    bool known() const { return status.ok() || fate == storage::Fate::Dead(); }

    storage::Version version = 0;
    // The worst of the item's and its ancestors'.
    storage::Fate fate;
    // Why the item or one of those could not be asked about: UNAVAILABLE, or
    // OUT_OF_RANGE past a limit above.
    absl::Status status;
  };

  static Task<Ancestry> Trace(Questions questions, AskOwners ask);

  // Null if it was not asked.
  const Finding* Find(const storage::Question& question) const;
  // The items of `questions`, which were asked, and all that those rest on.
  std::vector<storage::ItemId> Closure(const Questions& questions) const;

 private:
  struct Record {
    storage::Question question;
    Finding finding{};
    std::vector<size_t> rests_on{};
    std::vector<size_t> supports{};
  };

  // The index of its record, which is added if it is new.
  size_t Meet(storage::Question question);
  void Take(size_t index, absl::StatusOr<storage::Standing> standing);
  void PassFindingsDown();

  // In the order of their rounds.
  std::vector<Record> records_;
  std::map<storage::Question, size_t> indexes_;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_EDGES_ANCESTRY_H_
