"""The promises hold when etcd misbehaves, or a member is set up wrongly."""

import resource
import shutil
import time
from concurrent import futures

import grpc
import pytest
from rig import free_address
from server_fixtures import eventually
from stand_ins import LossyEtcd
from steps import (
    KEYS,
    ROOT,
    own_keys,
    revoke_lease,
    store,
    traffic,
    values,
    versions_of,
)


@pytest.mark.parametrize("change", ["invalidation", "write"])
def test_a_member_whose_lease_ends_early_serves_nothing_that_was_killed(rig, change):
    a, b = rig.form(2, "--cluster-lease=5s", linked=True)
    store(a, b"old", tags=["t"])
    keys = own_keys(b, KEYS[:20])
    assert values(b, keys)
    b.to_etcd[0].cut()
    revoke_lease(rig.etcd, b)
    eventually(lambda: len(rig.etcd.keys(ROOT + "c/member/")) == 1)
    if change == "invalidation":
        a.client.invalidate_tag("t")
    else:
        eventually(lambda: len(a.cluster().members) == 1)
        assert all(store(a, b"new", keys=keys))
    with pytest.raises(grpc.RpcError, match="not serving"):
        values(b, keys)
    b.to_etcd[0].heal()
    rig.settle()
    assert b"old" not in values(b, keys).values()


def test_a_member_that_stops_cleanly_leaves_nothing_to_wait_for(rig):
    a, b = rig.form(2, "--cluster-lease=10m")
    b.stop()
    a.client.invalidate_tag("t")


def test_a_cluster_whose_members_all_crashed_starts_again(rig):
    nodes = rig.form(2, "--cluster-lease=2s")
    (version,) = nodes[0].client.invalidate_tag("t")
    for node in nodes:
        node.kill()
    for node in nodes:
        node.start()
    rig.settle()
    assert versions_of(nodes[1], ["t"]) == {"t": version}


@pytest.fixture
def lossy(rig):
    with LossyEtcd(rig.start_etcd()) as lossy:
        yield lossy


@pytest.mark.parametrize("next_event", ["invalidation", "deletion", "none"])
def test_an_invalidation_that_a_watch_skips_is_not_lost(rig, lossy, next_event):
    (a,) = rig.form(1, "--cluster-lease=60s")
    (b,) = rig.form(1, "--cluster-lease=60s", "--etcd", lossy.address)
    store(a, tags=["t"])
    others = [f"other{i}" for i in range(30)]
    store(a, keys=others)
    rig.etcd.ctl("put", ROOT + "c/stray", "")
    a.client.invalidate_tag("earlier")
    lossy.losing.set()
    with futures.ThreadPoolExecutor(1) as pool:
        skipped = pool.submit(a.client.invalidate_tag, "t")
        eventually(lambda: lossy.lost)
        lossy.losing.clear()
        if next_event == "invalidation":
            a.client.invalidate_tag("later")
        elif next_event == "deletion":
            rig.etcd.ctl("del", ROOT + "c/stray")
        (version,) = skipped.result()
    assert not values(b)
    assert len(values(b, others)) == len(others)
    assert versions_of(b, ["t"]) == {"t": version}
    b.await_log("the watch ended: etcd's watch has")


def test_a_departure_that_a_watch_skips_is_noticed_while_invalidations_flow(rig, lossy):
    a, leaver = rig.form(2, "--cluster-lease=60s")
    (b,) = rig.form(1, "--cluster-lease=60s", "--etcd", lossy.address)
    lossy.losing.set()
    leaver.stop()
    eventually(lambda: lossy.lost >= 2)
    lossy.losing.clear()

    def has_noticed():
        a.client.invalidate_tag("t")
        time.sleep(0.2)
        return len(b.cluster().members) == 2

    eventually(has_noticed)


def test_a_member_whose_disk_fails_for_long_leaves_and_changes_no_version(rig):
    a, b = rig.form(2, "--cluster-lease=2s")
    (version,) = a.client.invalidate_tag("t")
    limits = resource.prlimit(b.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(b.process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    for batch in range(8):
        names = [f"{batch}-{i}".ljust(1000) for i in range(1000)]
        a.client.invalidate_tag(names, timeout=90)
    assert len(a.cluster().members) == 1
    resource.prlimit(b.process.pid, resource.RLIMIT_FSIZE, limits)
    rig.settle()
    assert versions_of(b, ["t"]) == {"t": version}
    assert versions_of(b, names) == versions_of(a, names)


def test_a_server_that_is_behind_etcd_takes_no_slots(rig, lossy):
    (a,) = rig.form(1)
    lossy.losing.set()
    with traffic(a) as errors:
        b = rig.add("--etcd", lossy.address)
        eventually(lambda: lossy.lost > 10)
        assert len(a.cluster().members) == 1
        b.await_log("has not caught up")
        lossy.losing.clear()
        rig.settle()
    assert not errors


def test_no_item_version_is_given_out_twice(rig):
    # Two members whose directories are copies of one start from the same counter.
    a, b = rig.form(2, "--cluster-lease=2s")
    versions = store(a)
    b.stop()
    a.kill()
    shutil.rmtree(b.data)
    shutil.copytree(a.data, b.data)
    a.start()
    b.start()
    rig.settle()
    versions += store(a)
    b.stop()
    shutil.rmtree(b.data)
    b.start()
    rig.settle()
    versions += store(a)
    assert len(set(versions)) == len(versions)
    assert min(versions) > 0 and max(versions) < 2**53


@pytest.mark.parametrize(
    "mistake, cause",
    [
        ("nobody's", "cannot call it there"),
        ("a member's", "a member has that address"),
        ("another server's", "finds another server there"),
    ],
)
def test_a_joiner_with_a_wrong_address_is_refused(rig, mistake, cause):
    (a,) = rig.form(1)
    if mistake == "another server's":
        other = rig.add("--cluster-name=other")
        other.await_log("serving in cluster")
        address = other.address
    else:
        address = free_address() if mistake == "nobody's" else a.advertised
    with traffic(a) as errors:
        b = rig.add("--advertise", address)
        b.await_log(cause)
    assert not errors
    assert f"--advertise is {address}" in b.log.read_text()
    assert not b.cluster().serving
    assert len(a.cluster().members) == 1


def test_a_first_member_with_a_wrong_address_does_not_keep_the_others_out(rig):
    rig.start_etcd()
    wrong = rig.add("--advertise", free_address())
    wrong.await_log("cannot call it there")
    rig.settle([rig.add()])
