"""A cluster that the first release wrote is upgraded member by member.

DEPCACHE_RELEASED names that release's depcached; `upgrade` builds it.
"""

import os

import pytest
from server_fixtures import eventually
from stand_ins import LossyEtcd, OldMember
from steps import (
    KEYS,
    ROOT,
    format_of,
    invalidate_many,
    names_in,
    store,
    traffic,
    values,
    versions_of,
)

import depcache

BASE = 1_700_000_000_000_000


def write_format_1(etcd):
    """Returns the versions of some tags, and that of the namespace `n`."""

    def put(key, value):
        etcd.ctl("put", ROOT + key, value)
        return BASE + etcd.status()["header"]["revision"]

    put("c/base", f"1 42 {BASE}")
    put("v/t/flushed", "0")
    flush = put("c/flush", "0")
    tags = {"never": flush, "flushed": flush, "t": put("v/t/t", "5000000000")}
    return tags, put("v/n/n", "0")


def can_depend_across_slots(node):
    try:
        node.client.set("page", b"", depends_on=["price"])
    except depcache.CacheError as error:
        assert "braces" in str(error)
        return False
    return True


def test_format_1_is_written_until_the_last_old_member_has_gone(rig):
    etcd = rig.start_etcd()
    tags, namespace = write_format_1(etcd)
    with OldMember(etcd):
        a = rig.add("--cluster-lease=2s")
        a.await_log("serving in cluster")
        assert versions_of(a, tags) == tags
        many = [f"m{i}" for i in range(300)]
        tags |= zip(many, a.client.invalidate_tag(*many), strict=True)
        assert len(etcd.keys(ROOT + "v/t/m")) == len(many)
        with pytest.raises(AssertionError, match="never held"):
            a.await_log("format 2", 5)
        assert format_of(etcd) == 1
        assert not can_depend_across_slots(a)
    rig.settle()
    store(a)
    a.await_log("now uses format 2")
    assert format_of(etcd) == 2
    eventually(lambda: can_depend_across_slots(a))
    assert len(values(a)) == len(KEYS)
    (tags["new"],) = a.client.invalidate_tag("new")
    assert not etcd.keys(ROOT + "v/t/new")
    for node in a, *rig.form(1):
        assert versions_of(node, tags) == tags
        assert node.client.get_versions([], ["n:1"]).namespace_versions == [namespace]


def test_an_old_members_invalidation_that_etcd_skips_on_compacting_is_not_lost(rig):
    etcd = rig.start_etcd()
    write_format_1(etcd)
    with OldMember(etcd), LossyEtcd(etcd) as lossy:
        a = rig.add("--cluster-lease=60s", "--etcd", lossy.address)
        a.await_log("serving in cluster")
        assert any(store(a, tags=["t"]))
        lossy.losing.set()
        for count, tag in enumerate(["t", "u"], 1):
            etcd.ctl("put", f"{ROOT}v/t/{tag}", "0")
            eventually(lambda count=count: lossy.lost >= count)
        skipped = etcd.status()["header"]["revision"]
        etcd.ctl("compact", str(skipped))
        lossy.losing.clear()
        etcd.ctl("put", ROOT + "v/t/later", "0")
        eventually(lambda: a.cluster().revision > skipped)
        assert versions_of(a, ["t"]) == {"t": BASE + skipped - 1}


def test_a_newer_format_is_refused(rig):
    rig.start_etcd().ctl("put", ROOT + "c/base", f"3 42 {BASE}")
    rig.add().await_log("of a newer format than this server reads")
    assert rig.etcd.keys(ROOT) == [ROOT + "c/base"]


@pytest.mark.skipif("DEPCACHE_RELEASED" not in os.environ, reason="needs the release")
def test_the_released_server_is_replaced_member_by_member(rig):
    released = os.environ["DEPCACHE_RELEASED"]
    nodes = rig.form(3, program=released)
    nodes[0].client.flush()
    versions = versions_of(nodes[0], ["never"]) | invalidate_many(nodes[0], 60_000)

    def replace(node, program, witness):
        with traffic(witness):
            node.stop()
            node.command[0] = program
            node.start()
            rig.settle()
        for i, each in enumerate(nodes):
            assert all(store(each, tags=["t"]))
            (versions["t"],) = nodes[i - 1].client.invalidate_tag("t")
            assert not values(nodes[i - 2])
            assert versions_of(each, versions) == versions

    a, b, c = nodes
    current = os.environ["DEPCACHED"]
    replace(a, current, b)
    # Until the last is upgraded, a member can go back.
    replace(a, released, b)
    replace(a, current, b)
    replace(b, current, a)
    assert format_of(rig.etcd) == 1
    assert not any(map(can_depend_across_slots, nodes))
    replace(c, current, a)

    eventually(lambda: format_of(rig.etcd) == 2 and names_in(rig.etcd) < 55_000)
    (joiner,) = rig.form(1)
    assert all(versions_of(node, versions) == versions for node in rig.nodes)
    assert all(map(can_depend_across_slots, rig.nodes))
    assert "copied" in joiner.log.read_text()
    rig.add(program=released).await_log("newer format")
    assert len(a.cluster().members) == 4
