"""No read that starts after an acknowledgement sees what it killed, whatever fails.

The writers' calls include TTLs, soft invalidations and Flush. Unless the server itself
fails, every miss must have a cause too.
"""

import faults
import pytest
from scene import SOAKING, cluster, python, standalone


def named(*cases):
    return [pytest.param(*case, id=case[0].__name__) for case in cases]


@pytest.mark.parametrize(
    ("fault", "seen"),
    named(
        (faults.recalls_are_slow, ["lagging", "stale_hits"]),
        (faults.recalls_overtake_answers, ["overtaken"]),
        (faults.recalls_overtake_requests, []),
        (faults.recalls_are_cut_off, []),
        (faults.pings_are_cut_off, []),
        (faults.everything_is_cut_off, []),
        (faults.pongs_are_late_and_pings_stop, []),
        (faults.only_the_server_sees_a_break, []),
        (faults.readers_are_frozen, []),
        (faults.readers_are_killed, []),
    ),
)
def test_readers_and_links_fail(rig, readers, fault, seen):
    standalone(rig, readers).assert_harmless(fault, seen=seen)


def test_a_reader_forks(rig):
    scene = standalone(rig, {"python": python("blocking")})
    scene.assert_harmless(faults.a_reader_forks)


def test_items_are_evicted(rig, readers):
    scene = standalone(rig, readers, "--memory=256KiB")
    scene.assert_harmless(
        faults.recalls_are_slow, "--evicting", seen=["evicted_misses"]
    )


@pytest.mark.parametrize(
    "fault", named([faults.the_server_is_killed], [faults.the_server_restarts])
)
def test_the_server_goes_down(rig, readers, fault):
    scene = standalone(rig, readers, faults.LONG_TIMEOUT)
    scene.assert_harmless(fault, "--lossy", seen=["unknown"])


def test_graphs_span_a_cluster(rig, readers):
    scene = cluster(rig, readers, *faults.LONG_LEASE)
    scene.assert_harmless(faults.recalls_are_slow, "--across-slots")


MOVES = [
    (faults.a_member_leaves_and_joins, faults.LONG_LEASE),
    (faults.a_member_is_cut_off_from_etcd, faults.SHORT_LEASE),
]
if SOAKING:
    MOVES.append((faults.a_member_is_killed, faults.SHORT_LEASE))
    MOVES.append((faults.a_member_is_frozen, faults.SHORT_LEASE))


@pytest.mark.parametrize(("fault", "flags"), named(*MOVES))
def test_slots_move(rig, readers, fault, flags):
    scene = cluster(rig, readers, *flags)
    scene.assert_harmless(fault, *faults.AROUND_A_MEMBER, seen=["unknown"])
