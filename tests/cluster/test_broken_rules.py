"""The history checker catches a cluster that breaks one of its safety rules.

A test that needs a fault first sees no violation with it. Then it breaks the rule that
made the fault harmless, from outside the members, and sees one.
"""

import subprocess

import pytest
from server_fixtures import eventually
from stand_ins import LyingEtcd, PeerCalls, PeerProxy
from steps import ROOT, history_command, revoke_lease

# A member that cannot renew its lease serves for the rest of the test.
LEASE = "--cluster-lease=10m"
ATTEMPTS = 20


def command(rig, seed, seconds):
    """It excuses misses, as it must wherever there are faults."""
    flags = "--lossy", "--timeout-ms=500", f"--seed={seed}", f"--seconds={seconds}"
    return history_command(rig.nodes, *flags)


def check(rig, seed):
    return subprocess.run(command(rig, seed, 1), capture_output=True, text=True).stdout


def assert_harmless(rig, check=check):
    verdict = check(rig, 0)
    assert "violations=0" in verdict, verdict


def assert_caught(rig, *kinds, check=check):
    unseen = set(kinds)
    for seed in range(ATTEMPTS):
        verdict = check(rig, seed)
        print(verdict)
        unseen = {kind for kind in unseen if f"VIOLATION, {kind}:" not in verdict}
        if not unseen:
            return
    pytest.fail(f"the checker never reported {sorted(unseen)}")


@pytest.fixture
def etcd(rig):
    with LyingEtcd(rig.start_etcd()) as etcd:
        yield etcd


@pytest.fixture
def calls(rig, etcd):
    """Starts a first member behind `etcd` and a PeerProxy, whose calls these are."""
    calls = PeerCalls()
    with PeerProxy.add(rig, calls, LEASE, "--etcd", etcd.address):
        rig.settle()
        yield calls


def test_nobody_waits_for_a_member_whose_lease_ended_early(rig):
    (cut_off,) = rig.form(1, LEASE, linked=True)
    (seat,) = rig.etcd.keys(ROOT + "c/seat/")
    (other,) = rig.form(1, LEASE)
    cut_off.to_etcd[0].cut()
    revoke_lease(rig.etcd, cut_off)
    assert_harmless(rig)
    rig.etcd.ctl("del", seat)
    rig.settle([other])
    assert_caught(rig, "stale")


def test_a_watch_skips_invalidations_and_the_numbers_show_no_gap(rig, etcd):
    rig.form(1, LEASE)
    rig.form(1, LEASE, "--etcd", etcd.address)
    etcd.losing.set()
    assert_harmless(rig)
    etcd.losing.clear()
    rig.nodes[0].client.invalidate_tag("repaired")
    etcd.hides_names_from = {"Watch"}
    assert_caught(rig, "stale", "rolled back")


def test_a_member_confirms_invalidations_that_it_has_not_applied(rig, etcd, calls):
    rig.form(1, LEASE)
    etcd.stalled = True
    assert_harmless(rig)
    calls.confirms_all = True
    assert_caught(rig, "stale")


def test_a_joiner_serves_slots_that_their_former_owner_still_serves(rig, etcd, calls):
    etcd.stalled = True
    joiner = rig.add(LEASE)
    eventually(lambda: len(rig.etcd.keys(ROOT + "c/seat/")) == 2)
    assert_harmless(rig)
    calls.confirms_all = True
    eventually(lambda: joiner.cluster().serving)
    # A missed invalidation would be stale too. The second kind takes two owners.
    assert_caught(rig, "stale", "not linearizable")


def test_a_joiner_serves_before_it_has_caught_up(rig, etcd):
    (member,) = rig.form(1, LEASE)
    (joiner,) = rig.form(1, LEASE, "--etcd", etcd.address)

    def await_invalidations():
        def revision():
            return rig.etcd.status()["header"]["revision"]

        enough = revision() + 30
        eventually(lambda: revision() >= enough, 60)

    def check_a_join(rig, seed):
        etcd.stalled = True
        revoke_lease(rig.etcd, joiner)
        rig.settle([member])
        arguments = command(rig, seed, 600)
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as checker:
            try:
                await_invalidations()
                etcd.stalled = False
                rig.settle()
                await_invalidations()
            finally:
                checker.terminate()
            return checker.communicate()[0]

    assert_harmless(rig, check_a_join)
    etcd.hides_names_from = {"Range"}
    # A joiner has no items that could be stale, but its names' versions are old.
    assert_caught(rig, "rolled back", check=check_a_join)


def test_two_members_get_the_same_range_of_item_versions(rig):
    rig.start_etcd()
    for _ in range(2):
        # Above the range that a member would derive from the time of day.
        rig.etcd.ctl("put", ROOT + "c/items", str(2**52 + 2**51))
        rig.form(1, LEASE)
    assert_caught(rig, "torn")
