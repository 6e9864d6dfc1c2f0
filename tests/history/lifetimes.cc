#include "tests/history/lifetimes.h"

#include <algorithm>
#include <tuple>

namespace depcache::history {
namespace {

template <typename Timelines, typename Visitor>
void VisitName(const Timelines& timelines, const std::string& name, Time from,
               const Time& to, const Visitor& visit) {
  const auto found = timelines.find(name);
  if (found != timelines.end()) found->second.Visit(from, to, visit);
}

// A Flush has the empty name.
std::vector<std::string> NamespacesOf(const std::string& key) {
  std::vector<std::string> names = {"", key};
  for (size_t i = 0; i < key.size(); ++i) {
    if (key[i] == ':') names.push_back(key.substr(0, i));
  }
  return names;
}

void Kill(Lifetime& life, Time by, const Call* killer,
          const Lifetime* input = nullptr) {
  if (by >= life.dead_by) return;
  life.dead_by = by;
  life.killer = killer;
  life.dead_input = input;
}

void KillByTtl(Lifetime& life, const Call& call, Time stored_by) {
  if (call.ttl != Duration::zero())
    Kill(life, Latest(stored_by, call.ttl), &call);
}

// Lowers `bound`, but not to a time when the item was seen live.
void Expose(const Lifetime& life, Time& bound, Time from) {
  bound = std::min(bound, std::max(from, life.live_after));
}

void ExposeToOthers(Lifetime& life, Time from) {
  Expose(life, life.safe_from_others_until, from);
  Expose(life, life.safe_for_dependents_until, from);
  Expose(life, life.safe_until, from);
}

// A change since the miss either refuses a fill or kills it.
Time ExposedSince(const Lifetime& life) {
  return std::min(life.born_by, life.set->missed_by);
}

}  // namespace

Lifetimes::Lifetimes(const History& history, Reader reader, Excuses excuses)
    : reader_(reader),
      lossy_(excuses.lossy),
      remote_edges_(excuses.remote_edges) {
  Collect(history);
  NoteSightings(history);
  FindOrigins();
  for (Lifetime& life : all_) {
    KillByWrites(life, Moment::kFirstSighting);
    by_key_[life.set->name].Add(life.set->start, life.dead_by, &life);
    // Only the server makes edges, so the candidates stay as narrow.
    if (reader_ == Reader::kNear) {
      life.dead_by = kNever;
      KillByWrites(life, Moment::kAcknowledgement);
    }
    KillByInvalidations(life);
  }
  Settle(&Lifetimes::KillByInputs);

  for (Lifetime& life : all_) {
    // An Increment that is its own origin added to an unknown item.
    if (lossy_ || life.born_by == kNever ||
        life.origin->set->kind != Kind::kSet) {
      ExposeToOthers(life, life.set->start);
    } else {
      ExposeToCalls(life);
      ExposeToWrites(life);
    }
  }
  if (!lossy_) Settle(&Lifetimes::ExposeToInputs);
}

const Lifetime* Lifetimes::Find(ItemId item) const {
  const auto found = by_item_.find(item);
  return found == by_item_.end() ? nullptr : found->second;
}

std::vector<const Lifetime*> Lifetimes::Candidates(const Input& input,
                                                   Time from, Time to) const {
  std::vector<const Lifetime*> lives;
  if (input.item == 0) {
    VisitName(by_key_, input.key, from, to,
              [&](const Lifetime& life) { lives.push_back(&life); });
  } else if (const Lifetime* life = Find(input.item)) {
    lives.push_back(life);
  }
  return lives;
}

bool Lifetimes::MayBeRestored(const std::string& key, Time from,
                              Time to) const {
  bool found = false;
  VisitName(additions_, key, from, to,
            [&](const Call& add) { found |= add.is_refill(); });
  return found;
}

void Lifetimes::Collect(const History& history) {
  for (const Call& call : history) {
    if (!call.ok() && !call.unknown() && call.kind != Kind::kDelete) continue;
    const auto add_to = [&](Calls& calls) {
      calls[call.name].Add(call.start, Latest(call.end, Delay(call)), &call);
    };
    switch (call.kind) {
      case Kind::kSet:
      case Kind::kIncrement:
        if (call.restored() || (call.is_refill() && call.unknown()))
          add_to(additions_);
        if (!call.may_have_stored()) break;
        by_item_[call.item] =
            &all_.emplace_back(Lifetime{.set = &call,
                                        .version = call.version,
                                        .born_by = call.end,
                                        .live_after = call.start});
        [[fallthrough]];
      case Kind::kDelete:
        add_to(writes_);
        break;
      case Kind::kTouch:
      case Kind::kAddDependency:
      case Kind::kAddTag:
        add_to(additions_);
        break;
      case Kind::kInvalidateTag:
        add_to(tags_);
        break;
      case Kind::kInvalidateNamespace:
      case Kind::kFlush:
        add_to(namespaces_);
        break;
      default:
        break;
    }
  }
}

void Lifetimes::NoteSightings(const History& history) {
  for (const Call& call : history) {
    const bool hit =
        call.is_hit() && (!call.stale || reader_ == Reader::kTolerant);
    if (!hit && call.kind != Kind::kIncrement) continue;
    const auto found = by_item_.find(hit ? call.item : call.expected.item);
    if (found == by_item_.end()) continue;
    Lifetime& life = *found->second;
    life.born_by = std::min(life.born_by, call.end);
    if (!call.near) life.live_after = std::max(life.live_after, call.start);
    if (life.version == 0) life.version = call.version;
  }
}

// Each step back is to a smaller number, so the walk ends.
void Lifetimes::FindOrigins() {
  for (Lifetime& life : all_) {
    life.origin = &life;
    while (life.origin->set->kind == Kind::kIncrement) {
      const Lifetime* before = Find(life.origin->set->expected.item);
      if (before == nullptr) break;
      life.origin = before;
    }
  }
}

Duration Lifetimes::Delay(const Call& call) const {
  return reader_ == Reader::kTolerant ? call.grace : Duration::zero();
}

void Lifetimes::KillAfter(Lifetime& life, const Calls& calls,
                          const std::string& name, Time since) const {
  if (since == kNever) return;
  VisitName(calls, name, since, life.dead_by, [&](const Call& call) {
    if (call.start > since && &call != life.set)
      Kill(life, Latest(call.end, Delay(call)), &call);
  });
}

bool Lifetimes::StoredBefore(const Lifetime& earlier,
                             const Lifetime& later) const {
  return earlier.born_by < later.set->start ||
         (!lossy_ && earlier.version != 0 && earlier.version < later.version);
}

void Lifetimes::KillByWrites(Lifetime& life, Moment moment) const {
  if (life.born_by == kNever) return;
  KillAfter(life, writes_, life.set->name, ExposedSince(life));
  VisitName(writes_, life.set->name, life.set->start, life.dead_by,
            [&](const Call& write) {
              const Lifetime* other = Find(write.item);
              if (other == nullptr || !StoredBefore(life, *other)) return;
              Kill(
                  life,
                  moment == Moment::kFirstSighting ? other->born_by : write.end,
                  &write);
            });
}

// An addition that began after the item was stored reached either this item or
// one that had replaced it. Both ways, what kills the addition's item leaves
// this one dead.
void Lifetimes::KillByInvalidations(Lifetime& life) const {
  if (life.born_by == kNever) return;
  const Lifetime& origin = *life.origin;
  for (const std::string& name : NamespacesOf(life.set->name))
    KillAfter(life, namespaces_, name, ExposedSince(origin));
  for (const std::string& tag : origin.set->tags)
    KillAfter(life, tags_, tag, ExposedSince(origin));
  KillByTtl(life, *origin.set, origin.born_by);
  VisitName(additions_, life.set->name, origin.born_by, life.dead_by,
            [&](const Call& add) {
              if (add.start < origin.born_by) return;
              for (const std::string& tag : add.tags)
                KillAfter(life, tags_, tag, add.end);
              KillByTtl(life, add, add.end);
            });
}

void Lifetimes::KillByInputs(Lifetime& life) const {
  if (life.born_by == kNever) return;
  const Lifetime& origin = *life.origin;
  KillByInputs(life, *origin.set, origin.born_by);
  VisitName(additions_, life.set->name, origin.born_by, life.dead_by,
            [&](const Call& add) {
              if (add.ok() && add.start > origin.born_by)
                KillByInputs(life, add, add.end);
            });
}

// The item is dead once everything that `link` may have tied it to is dead.
void Lifetimes::KillByInputs(Lifetime& life, const Call& link,
                             Time linked_by) const {
  for (const Input& input : link.depends_on) {
    const std::vector<const Lifetime*> lives =
        Candidates(input, link.start, linked_by);
    if (lives.empty()) continue;
    const Lifetime* last =
        *std::ranges::max_element(lives, {}, &Lifetime::dead_by);
    // An added edge may hold only once it is acknowledged: for a copy, and if
    // the input has a remote ancestor, as even one in the item's own slot may.
    const bool late = &link != life.origin->set &&
                      (remote_edges_ || reader_ == Reader::kNear);
    Kill(life, late ? std::max(last->dead_by, linked_by) : last->dead_by,
         &link == life.set ? nullptr : &link, last);
    // A candidate whose Set has an unknown outcome has no bound of its own.
    KillAfter(life, writes_, input.key, linked_by);
    for (const std::string& name : NamespacesOf(input.key))
      KillAfter(life, namespaces_, name, linked_by);
  }
}

void Lifetimes::ExposeToCalls(Lifetime& life) const {
  const auto expose = [&](const Calls& calls, const std::string& name,
                          Time since) {
    VisitName(calls, name, std::max(since, life.live_after),
              life.safe_from_others_until, [&](const Call& call) {
                if (call.end < since) return;
                ExposeToOthers(
                    life, Earliest(std::max(since, call.start), Delay(call)));
              });
  };
  const auto expose_through = [&](const Call& call) {
    for (const std::string& tag : call.tags) expose(tags_, tag, call.start);
    if (call.ttl != Duration::zero())
      ExposeToOthers(life, Earliest(call.start, call.ttl));
  };
  const Call& set = *life.origin->set;
  for (const std::string& name : NamespacesOf(set.name))
    expose(namespaces_, name, set.start);
  expose_through(set);
  VisitName(additions_, set.name, set.start, life.dead_by, expose_through);
}

void Lifetimes::ExposeToWrites(Lifetime& life) const {
  VisitName(
      writes_, life.set->name, life.live_after, life.safe_for_dependents_until,
      [&](const Call& write) {
        const Lifetime* other = Find(write.item);
        if (other == &life || (other != nullptr && StoredBefore(*other, life)))
          return;
        Expose(life, life.safe_until, write.start);
        if (write.refills.item != life.set->item)
          Expose(life, life.safe_for_dependents_until, write.start);
      });
}

void Lifetimes::ExposeToInputs(Lifetime& life) const {
  if (life.born_by == kNever) return;
  const auto expose = [&](const Call& link) {
    for (const Input& input : link.depends_on) {
      if (link.unknown()) return ExposeToOthers(life, link.start);
      for (const Lifetime* other : Candidates(input, link.start, link.end)) {
        if (other->dead_by < link.start) continue;
        ExposeToOthers(life,
                       std::max(link.start, other->safe_for_dependents_until));
      }
    }
  };
  const Call& set = *life.origin->set;
  expose(set);
  VisitName(additions_, set.name, set.start, life.dead_by, expose);
}

// Bounds only fall, so this ends. Inputs are mostly older than their
// dependents, so it ends soon.
void Lifetimes::Settle(void (Lifetimes::*step)(Lifetime&) const) {
  for (bool changed = true; changed;) {
    changed = false;
    for (Lifetime& life : all_) {
      const std::tuple before(life.dead_by, life.safe_from_others_until);
      (this->*step)(life);
      changed |=
          before != std::tuple(life.dead_by, life.safe_from_others_until);
    }
  }
}

}  // namespace depcache::history
