"""Holds in a cluster, through raw Hold streams whose holders never answer."""

import contextlib
import time

import grpc
import pytest
from raw_holder import Caller, RawHolder
from rig import Rig
from server_fixtures import eventually
from steps import KEYS, own_keys, revoke_lease, store

# A member gives 2 s of it.
NEAR = ("--near-timeout", "1m")


@pytest.fixture
def closing():
    with contextlib.ExitStack() as stack:
        yield lambda each: stack.enter_context(contextlib.closing(each))


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two members, and a key of each."""
    with contextlib.closing(Rig(tmp_path_factory.mktemp("cluster"))) as rig:
        nodes = rig.form(2, *NEAR)
        store(nodes[0])
        yield [(node, own_keys(node, KEYS[:40])[0]) for node in nodes]


def freeze_holding(node, keys, closing):
    holder = closing(RawHolder(node.address))
    results = holder.call("BatchGet", keys=keys, holder=holder.id).results
    assert all(result.hold != 0 for result in results)
    return holder


@pytest.mark.parametrize(
    "way", ["own", "forwarded", "memcached", "tag", "flush", "remote edge"]
)
def test_a_change_through_any_member_waits(way, pair, closing, connect):
    (owner, key), (other, other_key) = pair
    store(owner, tags=["t"], keys=[key, other_key])
    holder = freeze_holding(owner, [key], closing)
    caller = closing(Caller((owner if way == "own" else other).address))
    if way == "memcached":
        wire = connect(other.text_address())
        assert wire.say(f"delete {key} noreply\r\n".encode()) == b""
    elif way == "tag":
        caller.call("InvalidateTag", tags=["t"])
    elif way == "flush":
        caller.call("Flush")
    elif way == "remote edge":
        caller.call("AddDependency", key=key, depends_on=[{"key": other_key}])
    else:
        caller.call("Set", key=key)
    assert time.monotonic() >= holder.ends
    assert 0 < holder.time <= 2
    assert holder.next_recall().keys == [key]


def test_later_invalidations_take_effect_behind_a_waiting_one(pair, closing):
    (owner, key), (other, _) = pair
    later = f"{{{key}}}later"
    store(owner, tags=["t"], keys=[key])
    store(owner, tags=["u"], keys=[later])
    caller = closing(Caller(other.address))
    (before,) = caller.call("GetVersions", tags=["t"]).tag_versions
    holder = freeze_holding(owner, [key], closing)
    first = caller.start("InvalidateTag", tags=["t"])
    holder.next_recall()
    second = caller.start("InvalidateTag", tags=["u"])
    eventually(lambda: not holder.get(later).found)
    eventually(lambda: caller.call("GetVersions", tags=["t"]).tag_versions[0] > before)
    assert time.monotonic() >= holder.ends
    assert first.result().versions[0] < second.result().versions[0]


def test_only_the_owner_holds_and_only_without_remote_ancestors(pair, closing):
    (owner, key), (_, other_key) = pair
    page = f"{{{key}}}page"
    store(owner, keys=[key, other_key])
    caller = closing(Caller(owner.address))
    caller.call("Set", key=page, depends_on=[{"key": other_key}])
    holder = closing(RawHolder(owner.address))
    keys = [key, other_key, page]
    results = holder.call("BatchGet", keys=keys, holder=holder.id).results
    assert all(result.found for result in results)
    assert [result.hold != 0 for result in results] == [True, False, False]
    holder.send(leave=True)


@pytest.mark.parametrize("event", ["join", "stop", "kill"])
def test_a_slot_moves_only_when_its_copies_are_gone(event, rig, closing):
    nodes = rig.form(1 if event == "join" else 2, *NEAR)
    owner = nodes[0]
    store(owner)
    keys = own_keys(owner, KEYS[:40])
    holder = freeze_holding(owner, keys, closing)
    if event == "join":
        heir = rig.add(*NEAR)
        eventually(lambda: heir.cluster().serving)
    else:
        heir = nodes[1]
        (owner.process.terminate if event == "stop" else owner.kill)()
        eventually(lambda: len(heir.cluster().members) == 1)
    assert time.monotonic() >= holder.ends
    if event == "stop":
        assert owner.process.wait(30) == 0


def test_a_pong_ends_with_the_right_to_serve(rig, closing):
    (node,) = rig.form(1, *NEAR, linked=True)
    holder = closing(RawHolder(node.address))
    for link in node.to_etcd:
        link.cut()
    ends = []

    def pong_is_cut_short():
        sent = time.monotonic()
        holder.ping()
        given = next(holder.responses).time.ToTimedelta().total_seconds()
        ends.append(sent + given)
        return given < 1.9

    eventually(pong_is_cut_short)
    eventually(lambda: not holder.call("GetStats").cluster.serving)
    assert max(ends) <= time.monotonic()


def test_no_pong_outlasts_a_seat_whose_lease_ended_early(rig, closing):
    (owner,) = rig.form(1, *NEAR, linked=True)
    (heir,) = rig.form(1, *NEAR)
    holder = closing(RawHolder(owner.address))
    for link in owner.to_etcd:
        link.cut()
    revoke_lease(rig.etcd, owner)
    ends = holder.ends
    # The stream ends once a pong has given no time.
    with contextlib.suppress(grpc.RpcError):
        while len(heir.cluster().members) > 1:
            sent = time.monotonic()
            holder.ping()
            left = next(holder.responses).time.ToTimedelta().total_seconds()
            ends = max(ends, sent + left)
            time.sleep(0.05)
    eventually(lambda: len(heir.cluster().members) == 1)
    assert ends <= time.monotonic()
