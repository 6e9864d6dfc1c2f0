"""Routing by slot, on a real cluster.

The client is given only a relay to one member, the entry. What it sends straight to the
other members does not pass that relay.
"""

import itertools
import subprocess
import time

import pytest
from rig import Link, Rig
from server_fixtures import ROOT, eventually

import depcache

pytestmark = pytest.mark.new_server


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("cluster"))
    try:
        rig.form(2, "--cluster-lease", "20s", linked=True)
        yield rig
    finally:
        rig.close()


@pytest.fixture
def relay(new_relay, cluster):
    return new_relay(cluster.nodes[0].address)


@pytest.fixture
def keys_of(new_client, cluster, n):
    """Finds keys that a member owns, without teaching the client under test."""
    scout = new_client(cluster.nodes[0].address)
    candidates = (f"{n.prefix}{i}-" for i in itertools.count())

    def keys_of(node, count):
        table = scout.get_slots()
        index = table["addresses"].index(node.advertised)
        owned = (k for k in candidates if table["owners"][scout.slot(key=k)] == index)
        return list(itertools.islice(owned, count))

    return keys_of


def await_direct(client, relay, key):
    def goes_direct():
        forwarded = relay.count(key)
        client.get(key=key)
        return relay.count(key) == forwarded

    eventually(goes_direct, 10)


def test_keys_go_straight_to_their_owners(client, relay, cluster, keys_of, n):
    near = keys_of(cluster.nodes[0], 3)
    first, *far = keys_of(cluster.nodes[1], 5)
    await_direct(client, relay, first)

    keys = [far[0], near[0], far[1], near[1], far[0]]
    for key in keys:
        client.set(key=key, value=key, tags=[n.t])
    assert [client.get(key=key)["value"] for key in keys] == keys
    assert [read["value"] for read in client.batch_get(keys=keys)] == keys
    assert client.load(far[2]).finish("v") == "v"
    loaded = {near[2]: "near", far[3]: "far"}
    call = client.start("get_or_compute_many", keys=[*loaded, far[2]]).loader()
    assert call.finish(loaded) == {**loaded, far[2]: "v"}
    assert client.get_or_compute_many(keys=list(loaded)) == loaded
    assert client.delete(key=far[2])
    assert [relay.count(key) for key in far] == [0] * len(far)

    client.invalidate_tag(tags=[n.t])
    assert not any(read["found"] for read in client.batch_get(keys=keys))


@pytest.mark.parametrize("fault", ["cut", "hold"])
def test_an_owner_that_only_members_can_reach_costs_no_call(
    new_client, new_relay, cluster, keys_of, connect, fault
):
    entry, owner = cluster.nodes[:2]
    [key] = keys_of(owner, 1)
    # The memcached port is sure to forward, which connects the members.
    wire = connect(entry.text_address())
    assert wire.say(f"set {key} 0 0 1\r\n0\r\n".encode() * 8) == b"STORED\r\n" * 8
    # The members keep the connections that they have. New ones lead nowhere.
    wall = new_relay(owner.address)
    getattr(wall, fault)()
    link, target = owner.from_peers, owner.from_peers.target
    link.target = wall.address.split(":")
    try:
        client = new_client(timeout_ms=5000)
        for count in range(1, 31):
            assert client.increment(key=key, delta="1") == str(count)
            assert client.batch_get(keys=[key])[0]["value"] == str(count)
    finally:
        link.target = target


def test_a_stranger_at_an_owners_address_gets_no_key(
    new_client, cluster, keys_of, connect, shared_server, witness
):
    entry, owner = cluster.nodes[:2]
    [key] = keys_of(owner, 1)
    connect(entry.text_address()).say(f"set {key} 0 0 1\r\n0\r\n".encode() * 8)
    # The members keep the connections that they have. New ones lead elsewhere.
    link, target = owner.from_peers, owner.from_peers.target
    link.target = shared_server.address.split(":")
    try:
        client = new_client()
        for _ in range(30):
            client.set(key=key, value="v")
            time.sleep(0.05)
        assert not witness.get(key).found
    finally:
        link.target = target


def test_a_silent_cluster_costs_no_timeout_for_each_call(
    new_client, relay, cluster, keys_of
):
    client = new_client(timeout_ms=1500)
    keys = [key for node in cluster.nodes[:2] for key in keys_of(node, 3)]
    await_direct(client, relay, keys[-1])
    relay.hold()
    for node in cluster.nodes[:2]:
        node.from_peers.cut()
    try:
        start = time.monotonic()
        for key in keys * 2:
            assert client.load(key).finish("v") == "v"
        # A client may spend one on each member, and one on the address that it has.
        assert time.monotonic() - start < 4 * 1.5
    finally:
        for node in cluster.nodes[:2]:
            node.from_peers.heal()


def test_the_client_follows_a_member_that_joins_and_leaves(
    client, relay, cluster, keys_of
):
    await_direct(client, relay, *keys_of(cluster.nodes[1], 1))
    [joiner] = cluster.form(1, "--cluster-lease", "20s")
    keys = keys_of(joiner, 10)
    for key in keys:
        assert client.set(key=key, value="v")["outcome"] == "STORED"

    def reaches_the_joiner_alone():
        # With the old table a key of the joiner goes to one of these two first.
        others = [node.from_peers for node in cluster.nodes[:2]]
        for key in keys:
            client.get(key=key)
        relay.hold()
        for link in others:
            link.cut()
        calls = [client.start("get", key=key) for key in keys]
        answered = client.driver.wait(lambda: all(call.reply for call in calls), 0.5)
        relay.heal()
        for link in others:
            link.heal()
        return all(call.result()["found"] for call in calls) and answered

    eventually(reaches_the_joiner_alone)
    joiner.stop()
    cluster.settle()
    assert not any(client.get(key=key)["found"] for key in keys)
    for key in keys:
        assert client.set(key=key, value="v")["outcome"] == "STORED"


@pytest.fixture
def guarded_cluster(tmp_path):
    """Its members want a client certificate and a token. Also gives those options."""
    subprocess.run([ROOT / "tests/support/make_certs.sh", tmp_path], check=True)
    (tmp_path / "tokens").write_text("read-write secret\n")
    ca = f"{tmp_path}/ca.pem"
    flags = [
        *("--tls-cert", tmp_path / "member.pem", "--tls-key", tmp_path / "member.key"),
        *("--tls-client-ca", ca, "--token-file", tmp_path / "tokens"),
        *("--memcached-listen", "off", "--cluster-lease", "20s"),
    ]
    tls = {
        "ca_file": ca,
        "cert_file": f"{tmp_path}/client.pem",
        "key_file": f"{tmp_path}/client.key",
    }
    rig = Rig(tmp_path)
    try:
        rig.form(2, *flags, tls=depcache.Tls(**tls), token="secret")
        yield rig, {"tls": tls, "token": "secret"}
    finally:
        rig.close()


def test_owners_are_reached_with_the_same_tls_and_token(guarded_cluster, new_client, n):
    rig, options = guarded_cluster
    entry, owner = Link(rig.loop, rig.nodes[0].address), rig.nodes[1]
    client = new_client(entry.address, **options)
    table = client.get_slots()
    index = table["addresses"].index(owner.advertised)
    key = next(k for k in n.many(99) if table["owners"][client.slot(key=k)] == index)

    def is_stored_without_the_entry():
        client.get(key=key)
        time.sleep(0.2)
        entry.cut()
        call = client.start("set", key=key, value="v", tags=[n.t])
        answered = client.driver.wait(lambda: call.reply, 0.4)
        entry.heal()
        return call.code() == "OK" and answered

    eventually(is_stored_without_the_entry)
    assert client.get(key=key)["value"] == "v"
    client.invalidate_tag(tags=[n.t])
    assert not client.get(key=key)["found"]
