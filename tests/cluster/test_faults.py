"""The history checker, on three nodes and a three-member etcd, through every fault.

DEPCACHE_SOAK_SECONDS makes it go round the faults for that long, and hold it to the
10 seconds in which service must be back.
"""

import os
import random
import subprocess
import tempfile
import time

from server_fixtures import eventually
from stand_ins import LossyEtcd
from steps import history_command, revoke_lease

import depcache

SEED = int(os.environ.get("DEPCACHE_SEED", "1"))
SOAK_SECONDS = int(os.environ.get("DEPCACHE_SOAK_SECONDS", "0"))

# Each fault is a generator that pauses while the fault lasts.


def a_node_leaves_and_joins(rig, rng):
    node = rng.choice(rig.nodes)
    node.stop()
    yield
    node.start()


def a_node_is_killed(rig, rng):
    node = rng.choice(rig.nodes)
    node.kill()
    yield
    node.start()


def a_node_is_frozen(rig, rng):
    node = rng.choice(rig.nodes)
    node.freeze()
    yield
    node.thaw()


def partition(links):
    for link in links:
        link.cut()
    yield
    for link in links:
        link.heal()


def a_node_is_cut_off_from_etcd(rig, rng):
    return partition(rng.choice(rig.nodes).to_etcd)


def nodes_are_cut_off_from_each_other(rig, rng):
    return partition([node.from_peers for node in rig.nodes])


def a_lease_ends_early(rig, rng):
    node = rng.choice(rig.nodes)
    for _ in partition(node.to_etcd):
        revoke_lease(rig.etcd, node)
        yield


def join(rig, *flags):
    """A fourth node, with no data, takes its share of the slots and gives it back."""
    node = rig.add("--data-dir", tempfile.mkdtemp(dir=rig.directory), *flags)
    eventually(lambda: node.cluster().serving, 60)
    yield
    node.stop()
    node.client.close()
    rig.nodes.remove(node)


def a_new_node_joins(rig, rng):
    return join(rig)


def a_watch_stalls_and_skips(rig, rng):
    with LossyEtcd(rig.etcd) as lossy:
        for _ in join(rig, "--etcd", lossy.address):
            time.sleep(1)
            lossy.losing.set()
            yield
            lossy.losing.clear()
            time.sleep(2)


def etcd_loses_its_leader(rig, rng):
    leader = rig.etcd.leader()
    frozen = rng.random() < 0.5
    leader.freeze() if frozen else leader.kill()
    yield
    leader.thaw() if frozen else leader.start()


def etcd_loses_its_quorum(rig, rng):
    members = rng.sample(rig.etcd.members, 2)
    for member in members:
        member.kill()
    yield
    for member in members:
        member.start()


FAULTS = [
    a_node_leaves_and_joins,
    a_node_is_killed,
    a_node_is_frozen,
    a_node_is_cut_off_from_etcd,
    a_lease_ends_early,
    a_new_node_joins,
    a_watch_stalls_and_skips,
    nodes_are_cut_off_from_each_other,
    etcd_loses_its_leader,
    etcd_loses_its_quorum,
]


def seconds_until_all_is_served(rig):
    began = time.monotonic()
    eventually(lambda: rig.settled(rig.nodes) and all(map(serves, rig.nodes)), 60)
    return time.monotonic() - began


def serves(node):
    try:
        node.client.invalidate_tag("probe", timeout=1)
        return node.client.batch_get([f"probe{i}" for i in range(30)], timeout=1)
    except depcache.CacheError:
        return False


def test_no_fault_brings_a_stale_read_or_loses_an_invalidation(rig):
    rng = random.Random(SEED)
    rig.start_etcd(3)
    nodes = rig.form(3, linked=True)
    command = history_command(
        nodes, "--lossy", "--seed", str(SEED), "--seconds", str(SOAK_SECONDS + 600)
    )
    recoveries = {fault.__name__: [] for fault in FAULTS}
    end = time.monotonic() + SOAK_SECONDS
    with subprocess.Popen(command) as checker:
        try:
            while True:
                for fault in rng.sample(FAULTS, len(FAULTS)):
                    for _ in fault(rig, rng):
                        # Shorter or longer than a lease.
                        time.sleep(rng.uniform(1, 7))
                    recoveries[fault.__name__].append(seconds_until_all_is_served(rig))
                    time.sleep(1)
                if time.monotonic() >= end:
                    break
        finally:
            checker.terminate()
    for name, seconds in recoveries.items():
        print(f"{name}: {len(seconds)} times, back within {max(seconds):.1f} s")
    assert checker.returncode == 0
    if SOAK_SECONDS:
        assert max(map(max, recoveries.values())) <= 10
