"""The bugs that test_mutants.py plants in a copy of the sources.

Each replaces text, which must occur once. BUG stands for a test of whether the bug is
switched on, so that one build has them all. `$` stands for the old text.
"""

from dataclasses import dataclass

import faults
from scene import Fault

SKIP = "if (!BUG) $"
PYTHON = "clients/python/src/depcache/_near/"


@dataclass
class Mutant:
    name: str
    # Each is a path, the old text and the new.
    edits: list[tuple[str, str, str]]
    fault: Fault = faults.nothing_fails
    reader: str = "cpp"


def bug(name: str, path: str, old: str, new: str = SKIP, *rest: object) -> Mutant:
    return Mutant(name, [(path, old, new)], *rest)


WHAT_IS_RECALLED = [
    bug(
        "a_set_recalls_nothing",
        "storage/memory/ops/set.cc",
        "entry.RecallCopies();",
    ),
    bug(
        "an_increment_recalls_nothing",
        "storage/memory/ops/writes.cc",
        "entry.RecallCopies();",
    ),
    bug(
        "a_delete_recalls_nothing",
        "storage/memory/entry.cc",
        "RecallCopies();\n  Bury(cause);",
    ),
    bug(
        "a_shorter_ttl_recalls_nothing",
        "storage/memory/entry.cc",
        "if (expires < item_->expires()) RecallCopies();",
    ),
    bug(
        "an_added_tag_is_not_followed",
        "storage/memory/entry.cc",
        "void Entry::Retag(Ref<Item> item) {",
        "$ if (BUG) return Amend(std::move(item));",
    ),
    bug(
        "an_added_edge_is_not_followed",
        "storage/memory/ops/dependencies.cc",
        "if (!inputs.nodes.empty()) store.holds.Recall(Hashed(key));",
    ),
    bug(
        "a_tag_recalls_nothing", "storage/holds/grants.cc", "recall(TagTrigger(name));"
    ),
    bug(
        "a_namespace_recalls_nothing",
        "storage/holds/grants.cc",
        "recall(PrefixTrigger(name));",
    ),
    bug(
        "a_flush_recalls_nothing",
        "storage/holds/grants.cc",
        "scope == Scope::kEverything",
        "!BUG && $",
    ),
    bug(
        "a_soft_invalidation_recalls_nothing",
        "storage/invalidator.cc",
        "Recalls recalls = store_.holds.Recall(",
        "if (BUG && grace > Duration()) {"
        " InvalidateInMemory(store_, sweeper_, scope, names, grace); return {}; }\n$",
    ),
    bug(
        "far_ancestors_recall_nothing",
        "storage/memory/ops/hold.cc",
        "AddTriggers(*nodes[i]->item, lifeline.triggers);",
        "if (!BUG || i <= 128) $",
    ),
    bug(
        "a_grant_ignores_the_items_ttl",
        "storage/memory/ops/hold.cc",
        "item.expires()",
        "BUG ? kNever : $",
    ),
    bug(
        "a_grant_ignores_the_ttls_of_ancestors",
        "storage/memory/ops/hold.cc",
        "grant.ancestors_expire",
        "BUG ? kNever : $",
    ),
    bug(
        "a_grant_misses_an_invalidation_that_races_it",
        "storage/memory/ops/hold.cc",
        "  // Neither an invalidation nor a new edge",
        "if (BUG) { std::this_thread::sleep_for(std::chrono::milliseconds(5));"
        " return Granted(item, store.holds.Add(holder, key, item.version(),"
        " WithoutRepeats(lifeline), [] { return true; }), now); }\n$",
    ),
    Mutant(
        "a_stale_hit_is_held",
        [
            (
                "storage/memory/ops/reads.cc",
                "if (lookup.value.size() <= kMaxBytesReadUnderLock)",
                "if (BUG && lookup.stale && holder_ != 0) lookup.hold = 1;\n$",
            ),
            (PYTHON + "copies.py", "read.stale", "($ and not BUG)"),
        ],
        reader="python",
    ),
]

UNDER_EVICTION = [
    Mutant(
        "an_evicted_item_is_taken_to_have_no_copies",
        [
            (
                "storage/memory/entry.cc",
                "void Entry::Evict() {",
                "$ if (BUG && !HasDependents()) {"
                " Bury(Cause::kEvicted); return Install({}); }",
            ),
            (
                "storage/memory/ops/set.cc",
                "entry.RecallCopies();",
                "if (!BUG || entry.item() != nullptr) $",
            ),
        ],
    )
]

WHO_WAITS = [
    bug(name, path, old, new, faults.recalls_are_slow)
    for name, path, old, new in [
        (
            "a_call_does_not_wait",
            "service/api/methods.cc",
            "Responder& after =",
            "if (BUG) recalls = {};\n$",
        ),
        (
            "a_pipeline_does_not_wait",
            "service/api/batch.cc",
            "if constexpr (ChangesItem<Rpc>)",
            SKIP,
        ),
        (
            "the_memcached_port_does_not_wait",
            "service/memcached/session.cc",
            "if (!recalls_.empty()) AwaitRecalls(replied);",
            SKIP,
        ),
        (
            "an_invalidation_does_not_wait",
            "storage/invalidator.cc",
            "recalls, [this, scope,",
            "BUG ? Recalls() : $",
        ),
        (
            "a_second_writer_does_not_wait",
            "storage/holds/holds.cc",
            "for (const auto& [id, number] : *out) recalls.Add(id, number);",
            "$\n  if (BUG) *out = {};",
        ),
    ]
]

HOW_LONG = [
    bug(
        "writers_give_up_early",
        "storage/holds/holder.cc",
        "out_.push_back({ends_",
        "$ - std::chrono::milliseconds(BUG ? 200 : 0)",
        faults.recalls_are_cut_off,
    ),
    bug(
        "a_broken_stream_ends_its_holds",
        "storage/holds/holds.cc",
        "holder->holds.empty()",
        "BUG || $",
        faults.only_the_server_sees_a_break,
    ),
]

ACROSS_RUNS = [
    bug(
        "nothing_waits_after_a_crash",
        "storage/cache.cc",
        "*earlier_timeout",
        "BUG ? Duration() : $",
        faults.the_server_is_killed,
    ),
    bug(
        "a_crash_costs_only_the_new_timeout",
        "storage/holds/marker.cc",
        "return earlier;",
        "if (BUG) return own;\n$",
        faults.the_server_is_killed,
    ),
    bug(
        "a_clean_stop_does_not_wait",
        "storage/holds/holds.cc",
        "void Holds::BeginStop() {",
        "$ if (BUG) return Abandon();",
        faults.the_server_restarts,
    ),
]

IN_A_CLUSTER = [
    bug(
        "an_item_with_a_remote_ancestor_is_held",
        "storage/memory/ops/hold.cc",
        "!NeedsRemoteCheck(item)",
        "(BUG || $)",
    ),
    bug(
        "a_forwarded_write_does_not_wait",
        "service/cluster/routing/owner.cc",
        "!job.recalls.empty()",
        "!BUG && $",
        faults.recalls_are_slow,
    ),
    bug(
        "an_invalidation_counts_as_applied_before_its_recalls",
        "storage/invalidator.cc",
        "void Invalidator::HoldUpFollowing(const Recalls& recalls) {",
        "$ if (BUG) return;",
        faults.recalls_are_slow,
    ),
]

WHEN_SLOTS_MOVE = [
    bug(
        "a_slot_goes_to_a_joiner_before_its_recalls",
        "storage/invalidator.cc",
        "HoldUpFollowing(ForgetPartitions(store_, partitions));",
        "if (BUG) return void(ForgetPartitions(store_, partitions));\n$",
        faults.a_member_leaves_and_joins,
    ),
    bug(
        "a_member_leaves_before_its_recalls",
        "service/cluster/membership/serving_state.cc",
        "recalled->get_future().wait();",
        SKIP,
        faults.a_member_leaves_and_joins,
    ),
]

WHEN_A_LEASE_ENDS = [
    Mutant(
        "a_hold_outlasts_the_right_to_serve",
        [
            (
                "storage/holds/holds.cc",
                "time_limit_.load()",
                "BUG ? kNever : $",
            ),
            # A member that still runs would make up for it with a recall.
            (
                "storage/holds/grants.cc",
                "<bool(std::string_view)> test) {",
                "$ if (BUG && time_limit_.load() < options_.clock->Now()) return {};",
            ),
        ],
        faults.a_member_is_cut_off_from_etcd,
    ),
]

IN_CLIENTS = [
    bug(
        "python_does_not_check_the_clock",
        PYTHON + "copies.py",
        "now < holder.until",
        "(BUG or $)",
        faults.readers_are_frozen,
        "python",
    ),
    bug(
        "python_counts_time_from_the_pongs_arrival",
        PYTHON + "keeper.py",
        "end_of(message.time, sent_at)",
        "end_of(message.time, clock() if BUG else sent_at)",
        faults.pongs_are_late_and_pings_stop,
        "python",
    ),
    bug(
        "python_ignores_hold_time",
        PYTHON + "copies.py",
        'read.HasField("hold_time")',
        "not BUG and $",
        faults.nothing_fails,
        "asyncio",
    ),
    bug(
        "python_keeps_an_overtaken_answer",
        PYTHON + "copies.py",
        "mark.ends = ends",
        "$; BUG and self._by_key.setdefault(mark.key, mark)",
        faults.recalls_overtake_answers,
        "asyncio",
    ),
    bug(
        "python_answers_a_recall_first",
        PYTHON + "keeper.py",
        "self._copies.recall(holder, message)",
        "BUG and [self._send(pb.HoldRequest(recalled=message.recall)),"
        " time.sleep(0.02)]; $",
        faults.nothing_fails,
        "python",
    ),
    bug(
        "python_uses_copies_after_a_fork",
        PYTHON + "copies.py",
        "self._pid == os.getpid()",
        "(BUG or $)",
        faults.a_reader_forks,
        "python",
    ),
    bug(
        "cpp_does_not_check_the_clock",
        "clients/cpp/src/near/copies.h",
        "holder->HasTime(now)",
        "(BUG || $)",
        faults.readers_are_frozen,
    ),
    bug(
        "cpp_keeps_an_overtaken_answer",
        "clients/cpp/src/near/copies.cc",
        "marks_.erase(key);\n  if (const auto copy = Locate(key))",
        SKIP,
        faults.recalls_overtake_answers,
    ),
    bug(
        "go_does_not_check_the_clock",
        "clients/go/near.go",
        "!c.holder.hasTime(now)",
        "(!BUG && $)",
        faults.readers_are_frozen,
        "go",
    ),
    bug(
        "go_keeps_an_overtaken_answer",
        "clients/go/near.go",
        "n.marks[mark.key] == mark",
        "(BUG || $)",
        faults.recalls_overtake_answers,
        "go",
    ),
]
