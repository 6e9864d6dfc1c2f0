"""Nodes come and go."""

import grpc
import pytest
from server_fixtures import eventually
from steps import KEYS, store, values


def health(node):
    with grpc.insecure_channel(node.address) as channel:
        check = channel.unary_unary("/grpc.health.v1.Health/Check")
        return {b"\x08\x01": "SERVING", b"\x08\x02": "NOT_SERVING"}[check(b"", 20)]


def test_a_join_costs_only_its_share_and_a_leave_revives_nothing(rig):
    a, _ = rig.form(2)
    store(a, b"old")
    (c,) = rig.form(1)
    kept = values(a)
    assert 0.5 < len(kept) / len(KEYS) < 0.8
    store(a, b"new")
    c.stop()
    rig.settle()
    assert values(a) == dict.fromkeys(kept, b"new")
    c.start()
    rig.settle()
    assert values(c) == dict.fromkeys(kept, b"new")


def test_versions_stay_above_those_a_node_gave_out_alone(rig):
    (a,) = rig.form(1)
    store(a)
    (b,) = rig.form(1)
    b.stop()
    member = b.command
    b.command = [*member, "--etcd", "off"]
    b.start()
    eventually(lambda: b.log.read_text().count("listening on") == 2)
    b.client.get_stats()
    alone = b.client.invalidate_tag("t")[0]
    assert alone > a.client.get_versions(["t"]).tag_versions[0]
    b.stop()
    b.command = member
    b.start()
    rig.settle()
    versions = a.client.get_versions(["t", "other"])
    assert min(versions.tag_versions) > alone
    assert b.client.get_versions(["t", "other"]) == versions
    assert values(a)


def test_a_new_or_restarted_node_changes_no_version_and_knows_them_all(rig):
    a, b = rig.form(2)
    a.client.invalidate_tag("early")
    b.stop()
    a.client.flush()
    a.client.invalidate_tag("late")
    a.client.invalidate_namespace("n")
    names = ["early", "late", "never"], ["n:1"]
    versions = a.client.get_versions(*names)
    b.start()
    rig.form(1)
    assert [node.client.get_versions(*names) for node in rig.nodes] == [versions] * 3


def test_an_invalidation_outwaits_a_frozen_node_which_then_serves_nothing_old(rig):
    a, b = rig.form(2)
    store(a, tags=["t"])
    b.freeze()
    a.client.invalidate_tag("t")
    assert len(a.cluster().members) == 1
    b.thaw()
    try:
        assert not values(b)
    except grpc.RpcError as error:
        assert error.code() == grpc.StatusCode.UNAVAILABLE
    rig.settle()
    assert not values(b)


def test_a_node_cut_off_from_etcd_stops_before_its_slots_move(rig):
    a, b = rig.form(2, linked=True)
    store(a)
    b.to_etcd[0].cut()
    eventually(lambda: len(a.cluster().members) == 1)
    with pytest.raises(grpc.RpcError, match="not serving"):
        values(b)
    assert (health(a), health(b)) == ("SERVING", "NOT_SERVING")
    b.to_etcd[0].heal()
    rig.settle()
    eventually(lambda: health(b) == "SERVING")


def test_a_joiner_waits_until_the_old_owner_has_let_go(rig):
    (a,) = rig.form(1, linked=True)
    a.from_peers.cut()
    b = rig.add()
    eventually(lambda: "still waiting to join" in b.log.read_text())
    assert not b.cluster().serving
    a.from_peers.heal()
    rig.settle()


def test_with_etcd_down_nothing_is_served_and_afterwards_nothing_is_lost(rig):
    a, b = rig.form(2)
    store(a)
    rig.etcd.members[0].kill()
    eventually(lambda: health(a) == health(b) == "NOT_SERVING")
    rig.etcd.members[0].start()
    rig.settle()
    assert len(values(b)) == len(KEYS)
    rig.etcd.members[0].freeze()
    a.stop()
