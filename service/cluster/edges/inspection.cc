#include "service/cluster/edges/inspection.h"

#include <algorithm>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "service/api/convert.h"
#include "service/cluster/edges/questions.h"
#include "storage/limits.h"

namespace depcache::service::cluster {
namespace {

using Inspections = std::vector<absl::StatusOr<v1::InspectResponse>>;

Task<Inspections> InspectAtOwners(Forwarder& forwarder,
                                  std::vector<v1::InspectRequest> requests) {
  std::vector<Piece> pieces;
  pieces.reserve(requests.size());
  for (const v1::InspectRequest& request : requests)
    pieces.push_back({SlotOf(request.key()), request.SerializeAsString()});
  const Replies replies = co_await forwarder.Deliver(
      peer::KIND_INSPECT, Rights::kReadOnly, std::move(pieces));
  Inspections inspections;
  for (const absl::StatusOr<std::string>& reply : replies) {
    if (reply.ok()) {
      inspections.emplace_back(v1::InspectResponse())->ParseFromString(*reply);
    } else {
      inspections.emplace_back(reply.status());
    }
  }
  co_return inspections;
}

v1::InspectRequest ForDirectEdges(const std::string& key, size_t max_edges) {
  v1::InspectRequest request;
  request.set_key(key);
  request.set_max_edges(static_cast<int32_t>(max_edges));
  return request;
}

// Lists the edges in one direction, a level at a time. A key's owner knows all
// its dependencies, but any member may hold its dependents.
class EdgeWalk {
 public:
  enum class Direction { kDependencies, kDependents };

  EdgeWalk(LocalMember& local, Forwarder& forwarder,
           const v1::InspectRequest& request, Direction direction)
      : local_(local),
        forwarder_(forwarder),
        down_(direction == Direction::kDependents),
        max_depth_(std::max(request.depth(), 1)),
        edges_left_(request.max_edges() == 0 ? storage::kDefaultPageSize
                                             : request.max_edges()) {}

  Task<v1::Relatives> Run(const std::string& key,
                          const v1::InspectResponse& root) {
    std::vector<Stop> level;
    level.push_back(StopAt(key, root));
    met_.insert(key);
    for (int depth = 1; !level.empty(); ++depth) {
      if (down_) co_await AddRemoteDependents(level);
      if (depth == 1) result_.set_direct_count(level[0].count());
      std::vector<v1::Relative> edges;
      for (Stop& stop : level) co_await TakeEdges(stop, depth, edges);
      level = co_await Follow(std::move(edges));
    }
    result_.set_cut(!complete_.contains(key));
    for (v1::Relative& edge : *result_.mutable_listed()) {
      edge.set_cut(!complete_.contains(edge.key()));
      if (edge.cut()) result_.set_cut(true);
    }
    co_return std::move(result_);
  }

 private:
  // An item whose edges are to be listed.
  struct Stop {
    int64_t count() const { return owners_count + std::ssize(remote); }

    storage::ItemId item;
    // The first of the edges that its owner has, and how many those are.
    std::vector<v1::Relative> owners{};
    int64_t owners_count = 0;
    std::vector<v1::Relative> remote{};
    bool unsure = false;
  };

  Stop StopAt(const std::string& key, const v1::InspectResponse& item) const {
    const v1::Relatives& edges =
        down_ ? item.dependents() : item.dependencies();
    Stop stop{.item = {key, item.version()},
              .owners_count = edges.direct_count()};
    for (const v1::Relative& edge : edges.listed()) {
      if (edge.depth() == 1) stop.owners.push_back(edge);
    }
    return stop;
  }

  Task<bool> AddRemoteDependents(std::vector<Stop>& level) {
    peer::ListDependentsRequest request;
    request.set_limit(storage::kMaxPageSize + 1);
    for (const Stop& stop : level) WriteItemId(stop.item, *request.add_items());
    const ServingState::Place place = local_.serving.place();
    Gather<absl::StatusOr<peer::ListDependentsResponse>> answers;
    for (const Member& member : place.view->members()) {
      if (member.id == place.self) {
        answers.Add()(FindDependents(local_.cache.remote(), request));
      } else {
        local_.peers.ListDependents(member, request, answers.Add());
      }
    }
    co_await answers.All();
    for (size_t i = 0; i < place.view->members().size(); ++i)
      TakeRemoteDependents(answers[i], level);
    co_return true;
  }

  static void TakeRemoteDependents(
      const absl::StatusOr<peer::ListDependentsResponse>& answer,
      std::vector<Stop>& level) {
    const bool whole =
        answer.ok() &&
        std::cmp_less_equal(answer->dependents_size(), storage::kMaxPageSize);
    for (Stop& stop : level) stop.unsure |= !whole;
    if (!answer.ok()) return;
    for (const peer::Dependent& dependent : answer->dependents()) {
      if (dependent.of() >= level.size()) continue;
      v1::Relative& edge = level[dependent.of()].remote.emplace_back();
      edge.set_key(AsField(dependent.item().key()));
      edge.set_version(dependent.item().version());
    }
  }

  Task<bool> TakeEdges(Stop& stop, int depth,
                       std::vector<v1::Relative>& edges) {
    const size_t room = depth <= max_depth_ ? edges_left_ : 0;
    if (stop.owners.size() < std::min<size_t>(stop.owners_count, room)) {
      std::vector<v1::InspectRequest> request;
      request.push_back(ForDirectEdges(stop.item.key, room));
      const Inspections again =
          co_await InspectAtOwners(forwarder_, std::move(request));
      if (again[0].ok() && again[0]->version() == stop.item.version)
        stop.owners = StopAt(stop.item.key, *again[0]).owners;
    }
    std::vector<v1::Relative> all = stop.owners;
    all.insert(all.end(), stop.remote.begin(), stop.remote.end());
    all.resize(std::min(all.size(), room));
    if (!stop.unsure && std::ssize(all) >= stop.count())
      complete_.insert(stop.item.key);
    edges_left_ -= all.size();
    for (v1::Relative& edge : all) {
      edge.set_via(stop.item.key);
      edge.set_depth(depth);
      edges.push_back(std::move(edge));
    }
    co_return true;
  }

  // Lists `edges` with the states of their far ends, and returns the new ones.
  Task<std::vector<Stop>> Follow(std::vector<v1::Relative> edges) {
    std::vector<v1::InspectRequest> requests;
    requests.reserve(edges.size());
    for (const v1::Relative& edge : edges)
      requests.push_back(ForDirectEdges(edge.key(), 1));
    const Inspections ends =
        co_await InspectAtOwners(forwarder_, std::move(requests));
    std::vector<Stop> next;
    for (size_t i = 0; i < edges.size(); ++i) {
      v1::Relative& edge = edges[i];
      if (down_ && absl::IsUnavailable(ends[i].status())) {
        // Nobody can tell whether it lives.
        complete_.erase(edge.via());
        continue;
      }
      if (ends[i].ok() && ends[i]->version() == edge.version()) {
        edge.set_state(ends[i]->state());
        if (met_.insert(edge.key()).second)
          next.push_back(StopAt(edge.key(), *ends[i]));
      } else if (ends[i].ok() && !edge.key().starts_with('"')) {
        // A name in quotes may stand for one that no request can hold.
        edge.set_state(v1::KEY_STATE_ABSENT);
      }
      if (down_ && edge.state() == v1::KEY_STATE_ABSENT) {
        // It had died, and only this look has found that out.
        if (edge.depth() == 1)
          result_.set_direct_count(result_.direct_count() - 1);
        continue;
      }
      *result_.add_listed() = std::move(edge);
    }
    co_return next;
  }

  LocalMember& local_;
  Forwarder& forwarder_;
  const bool down_;
  const int max_depth_;
  size_t edges_left_;
  std::set<std::string> met_;
  // The keys whose edges are all listed.
  std::set<std::string> complete_;
  v1::Relatives result_;
};

bool LeavesItsSlot(const v1::Relative& edge) {
  return SlotOf(edge.key()) != SlotOf(edge.via());
}

}  // namespace

Task<absl::StatusOr<v1::InspectResponse>> InspectInCluster(
    LocalMember& local, Forwarder& forwarder, v1::InspectRequest request) {
  std::vector<v1::InspectRequest> requests(1, request);
  Inspections found = co_await InspectAtOwners(forwarder, std::move(requests));
  if (!found[0].ok() || found[0]->state() == v1::KEY_STATE_ABSENT ||
      !local.HasRemoteEdges()) {
    co_return std::move(found[0]);
  }
  v1::InspectResponse& item = *found[0];
  if (std::ranges::any_of(item.dependencies().listed(), LeavesItsSlot)) {
    EdgeWalk up(local, forwarder, request, EdgeWalk::Direction::kDependencies);
    v1::Relatives dependencies = co_await up.Run(request.key(), item);
    *item.mutable_dependencies() = std::move(dependencies);
  }
  EdgeWalk down(local, forwarder, request, EdgeWalk::Direction::kDependents);
  v1::Relatives dependents = co_await down.Run(request.key(), item);
  item.clear_dependents();
  if (dependents.direct_count() > 0 || dependents.cut())
    *item.mutable_dependents() = std::move(dependents);
  co_return std::move(item);
}

peer::ListDependentsResponse FindDependents(
    storage::RemoteEdges& edges, const peer::ListDependentsRequest& request) {
  peer::ListDependentsResponse response;
  for (int i = 0; i < request.items_size(); ++i) {
    const size_t left = request.limit() - response.dependents_size();
    for (const storage::ItemId& item :
         edges.DependentsOf(ReadItemId(request.items(i)), left)) {
      peer::Dependent& dependent = *response.add_dependents();
      dependent.set_of(i);
      WriteItemId(item, *dependent.mutable_item());
    }
  }
  return response;
}

}  // namespace depcache::service::cluster
