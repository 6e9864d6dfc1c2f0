#include "storage/memory/ops/set.h"

#include <algorithm>
#include <array>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/status_macros.h"
#include "storage/base/text.h"
#include "storage/limits.h"
#include "storage/memory/entry.h"
#include "storage/memory/ops/dependencies.h"
#include "storage/memory/ops/leases.h"
#include "storage/memory/ops/reads.h"
#include "storage/memory/ops/write_checks.h"
#include "storage/memory/reclaim/eviction.h"

namespace depcache::storage {
namespace {

SetResult Refusal(SetOutcome outcome, std::string_view detail) {
  return {.outcome = outcome, .detail = std::string(detail)};
}

// One call of Set. The item is built before any lock is taken.
class SetCall {
 public:
  SetCall(Store& store, const SetRequest& request)
      : store_(store), request_(request), key_(request.key) {}

  absl::StatusOr<SetResult> Run() {
    if (!request_.fill_token.empty())
      store_.shards[key_].PrefetchForChange(key_);
    DEPCACHE_RETURN_IF_ERROR(Prepare());
    if (request_.depends_on.empty()) {
      Entry entry(store_, key_);
      return Commit(entry);
    }
    PrefetchInputs();
    const GraphLock graph(store_);
    ExamineInputs(graph);
    Entry entry(store_, key_, graph);
    return Commit(entry);
  }

 private:
  absl::Status Prepare() {
    DEPCACHE_RETURN_IF_ERROR(CheckName("key", request_.key));
    DEPCACHE_RETURN_IF_ERROR(CheckTtl(request_.ttl));
    DEPCACHE_RETURN_IF_ERROR(CheckVersion("if_version", request_.if_version));
    DEPCACHE_RETURN_IF_ERROR(
        CheckDependencies(request_.key, request_.depends_on));
    if (request_.after_access && !request_.depends_on.empty()) {
      return absl::InvalidArgumentError(
          "a Set after Access takes no dependencies; use a fill token");
    }
    if (!request_.fill_token.empty()) {
      const absl::StatusOr<FillToken> token =
          store_.fill_tokens.Read(request_.fill_token, key_);
      if (!token.ok()) return token.status();
      token_ = *token;
      DEPCACHE_RETURN_IF_ERROR(CheckRemoteInputsNameVersions());
    }
    absl::StatusOr<TagRefs> tags = InternTags(store_, request_.tags);
    if (!tags.ok()) return tags.status();
    size_t extra_bytes = request_.depends_on.size() * sizeof(Node);
    for (const Ref<Tag>& tag : *tags) {
      extra_bytes += Tag::FootprintFor(tag->key().size());
    }
    DEPCACHE_RETURN_IF_ERROR(CheckFits(store_, request_.key.size(),
                                       request_.value.size(), tags->size(),
                                       extra_bytes));
    item_ = Item::Make(store_.heap, request_.key, request_.value,
                       request_.flags, *std::move(tags));
    return absl::OkStatus();
  }

  // A token cannot tell whether another cache's item is newer than the miss.
  absl::Status CheckRemoteInputsNameVersions() const {
    for (const Dependency& dependency : request_.depends_on) {
      if (dependency.version == 0 &&
          IsRemote(store_, request_.key, dependency.key)) {
        return absl::FailedPreconditionError(absl::StrCat(
            "a fill must name the version that it read of the dependency ",
            Quote(dependency.key), ", which is in another slot than ",
            Quote(request_.key), "; or give both the same part in braces"));
      }
    }
    return absl::OkStatus();
  }

  // So that fewer cache misses fall under the graph's lock.
  void PrefetchInputs() const {
    std::array<std::string_view, 16> keys;
    const size_t count = std::min(keys.size(), request_.depends_on.size());
    for (size_t i = 0; i < count; ++i) keys[i] = request_.depends_on[i].key;
    PrefetchItems(store_, Names(keys.data(), count));
  }

  // Finds out all that Commit needs to know about the dependencies.
  void ExamineInputs(const GraphLock& graph) DEPCACHE_REQUIRES_GRAPH {
    inputs_ = PinInputs(store_, graph, request_.key, request_.depends_on);
    if (token_) rewritten_input_ = InputWrittenAfter(token_->missed_at);
    if (inputs_.missing != nullptr) return;
    if (Node* old = graph->Find(key_)) {
      cycle_ = CheckNoCycle(store_, graph, *old, inputs_.nodes,
                            "the key would kill its own dependency");
    }
    graph->DropKnown(nullptr, inputs_.nodes);
  }

  // Of the dependencies that name no version.
  std::optional<std::string_view> InputWrittenAfter(Version version) const
      DEPCACHE_REQUIRES_GRAPH {
    for (size_t i = 0; i < inputs_.nodes.size(); ++i) {
      const Dependency& dependency = request_.depends_on[i];
      const Node* node = inputs_.nodes[i];
      if (dependency.version == 0 && node != nullptr &&
          node->item->version() > version) {
        return dependency.key;
      }
    }
    return std::nullopt;
  }

  // What has changed since the miss, if anything has.
  std::optional<std::string_view> FindChange(Entry& entry,
                                             FillToken token) const {
    if (!token.from_this_run()) return "";
    const bool leased_throughout =
        token.lease == token.missed_at && HoldsLease(entry, token);
    if (!leased_throughout && entry.MayHaveChangedAfter(token.missed_at))
      return request_.key;
    if (rewritten_input_) return rewritten_input_;
    return store_.stamps.InvalidatedAfter(*item_, token.missed_at);
  }

  std::optional<SetResult> FindRefusal(Entry& entry) const {
    if (token_) {
      if (const auto changed = FindChange(entry, *token_)) {
        store_.refused_fills.Add(1);
        return Refusal(SetOutcome::kStaleFill, *changed);
      }
    }
    const bool conditional = request_.if_version != 0 && !fills_lease_;
    if (entry.live() ||
        (conditional && request_.after_access && entry.outdated())) {
      if (request_.mode == SetMode::kAdd) {
        return Refusal(SetOutcome::kExists, request_.key);
      }
      if (conditional && request_.if_version != entry.item()->version()) {
        return Refusal(SetOutcome::kVersionMismatch, request_.key);
      }
    } else if (conditional || request_.mode == SetMode::kReplace) {
      return Refusal(SetOutcome::kNotFound, request_.key);
    }
    if (inputs_.missing != nullptr) {
      return Refusal(SetOutcome::kDependencyMissing, inputs_.missing->key);
    }
    return std::nullopt;
  }

  // Whether this puts back what was evicted, which is no change.
  bool IsRefill(const Entry& entry) const {
    return (token_ || request_.mode == SetMode::kAdd) &&
           entry.fate().IsLive(entry.now()) && entry.item()->is_ghost() &&
           entry.item()->IsGhostOf(*item_);
  }

  absl::StatusOr<SetResult> Commit(Entry& entry) {
    if (request_.after_access && !token_ && !entry.live() &&
        !entry.outdated()) {
      const FillToken token{request_.if_version, request_.if_version};
      fills_lease_ = HoldsLease(entry, token);
      if (fills_lease_) token_ = token;
    }
    std::optional<SetResult> refusal = FindRefusal(entry);
    if (refusal) {
      if (token_) EndRefusedLease(store_, entry, *token_);
      return *std::move(refusal);
    }
    DEPCACHE_RETURN_IF_ERROR(cycle_);
    item_->set_expires(ExpiryFor(entry.now(), request_.ttl));
    if (IsRefill(entry)) {
      entry.RecallCopiesForRefill(*item_, inputs_.nodes);
      DEPCACHE_RETURN_IF_ERROR(AssignVersion(store_, *item_));
      entry.Restore(std::move(item_), inputs_.nodes);
    } else {
      entry.RecallCopies();
      DEPCACHE_RETURN_IF_ERROR(AssignVersion(store_, *item_));
      entry.Put(std::move(item_), inputs_.nodes);
    }
    store_.sets.Add(1);
    return SetResult{.version = entry.item()->version()};
  }

  Store& store_;
  const SetRequest& request_;
  const Hashed key_;
  Ref<Item> item_;
  std::optional<FillToken> token_;
  // Whether `if_version` is the id of the key's lease.
  bool fills_lease_ = false;
  Inputs inputs_;
  std::optional<std::string_view> rewritten_input_;
  absl::Status cycle_;
};

}  // namespace

absl::StatusOr<SetResult> SetItem(Store& store, const SetRequest& request) {
  absl::StatusOr<SetResult> result = SetCall(store, request).Run();
  if (result.ok() && result->outcome == SetOutcome::kStored) {
    MakeRoom(store, request.key);
  }
  return result;
}

}  // namespace depcache::storage
