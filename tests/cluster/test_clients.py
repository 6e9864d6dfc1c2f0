"""The Python client and the command line, given all of a cluster's addresses."""

import asyncio
import json

import pytest
from grpc import StatusCode
from server_fixtures import eventually
from steps import addresses, cli

from depcache import AsyncClient, CacheError, Client, proto

KEYS = [f"k{i}" for i in range(40)]


def answering(client):
    members = client.get_stats().cluster.members
    return next(member.address for member in members if member.answering)


def node_in_use(client, nodes):
    client.get("k")  # Opens the stream.
    address = answering(client)
    return next(node for node in nodes if node.advertised == address)


def new_clients_can_write(nodes, count):
    """Enough of them that some start at the node that has failed."""
    for i in range(count):
        with Client(addresses(nodes), timeout=20) as client:
            assert client.set("n", b"%d" % i).outcome == proto.SET_OUTCOME_STORED


@pytest.mark.parametrize("address", ["", [], "127.0.0.1:1,", ["127.0.0.1:1", " "]])
def test_an_empty_address_is_refused(address):
    with pytest.raises(ValueError, match="empty"):
        Client(address)


def test_clients_spread_over_the_nodes_and_outlive_a_killed_one(rig):
    nodes = rig.form(3)
    seen = set()

    def all_were_chosen():
        with Client([node.address for node in nodes], timeout=20) as client:
            seen.add(answering(client))
        return len(seen) == len(nodes)

    eventually(all_were_chosen)
    with Client(addresses(nodes), timeout=20) as client:
        node_in_use(client, nodes).kill()
        rig.settle()
        assert not client.get("k").found
        assert client.invalidate_tag("t")
    new_clients_can_write(nodes, 12)
    cli(nodes, "set", "count", "0")
    for i in range(1, 9):
        assert cli(nodes, "incr", "count").stdout == f"{i}\n"


def test_a_timeout_moves_the_client_off_a_frozen_node(rig):
    nodes = rig.form(2)
    with Client(addresses(nodes), timeout=20, route=False) as client:
        frozen = node_in_use(client, nodes)
        frozen.freeze()
        rig.settle([node for node in nodes if node is not frozen])
        with pytest.raises(CacheError) as failure:
            client.set("k", b"v", timeout=0.2)
        assert failure.value.code == StatusCode.DEADLINE_EXCEEDED
        assert not client.get("k").found
    for _ in range(4):
        cli(nodes, "set", "k", "v")


def test_clients_leave_a_node_that_is_cut_off_from_etcd(rig):
    nodes = rig.form(2, linked=True)
    with Client(addresses(nodes), timeout=20, route=False) as client:
        lost = node_in_use(client, nodes)
        for link in lost.to_etcd:
            link.cut()
        rig.settle([node for node in nodes if node is not lost])
        assert not client.get("k").found
        assert answering(client) != lost.advertised
    new_clients_can_write(nodes, 8)
    for _ in range(8):
        cli(nodes, "set", "k", "v")
    assert "not serving" in cli([lost], "members", code=1).stderr
    assert cli([lost, lost], "health", code=1).stdout == "not serving\n"


def test_a_dead_owner_fails_only_its_own_keys_and_does_not_move_the_client(rig):
    nodes = rig.form(3, "--cluster-lease", "60s")
    for key in KEYS:
        nodes[0].client.set(key, b"v")
    lost_keys = nodes[2].client.get_stats().items
    nodes[2].kill()

    async def answered_by(client):
        members = (await client.get_stats()).cluster.members
        return [member.address for member in members if member.answering]

    async def main():
        async with AsyncClient(addresses(nodes[:2]), timeout=20) as client:
            before = await answered_by(client)
            reads = [client.get(key) for key in KEYS]
            results = await asyncio.gather(*reads, return_exceptions=True)
            assert await answered_by(client) == before
            return results

    results = asyncio.run(main())
    codes = [each.code for each in results if isinstance(each, CacheError)]
    assert lost_keys > 0 and codes == [StatusCode.UNAVAILABLE] * lost_keys
    found = [each.found for each in results if not isinstance(each, CacheError)]
    assert all(found)


def router_of(client):
    return client._session.process().router


def load_slots(client):
    """As a member's hint would, whichever keys it happens to own."""
    router = router_of(client)
    router.notice_revision(1)
    eventually(lambda: all(map(router.owner_of, KEYS)))


def test_each_part_of_a_batch_goes_to_its_owner(rig):
    nodes = rig.form(3, linked=True)
    reads = [proto.Operation(get={"key": key}) for key in KEYS]
    with Client(nodes[0].address, timeout=20) as client:
        load_slots(client)
        values = client.get_or_compute_many(KEYS, lambda keys: {k: k for k in keys})
        assert list(values.values()) == KEYS
        # The member at the given address can now forward nothing, nor answer.
        elsewhere = [
            key
            for key in KEYS
            if router_of(client).owner_of(key).address.text != nodes[0].advertised
        ]
        nodes[0].freeze()
        assert all(read.found for read in client.batch_get(elsewhere))
        nodes[0].thaw()
        found = [json.loads(result.get.value) for result in client.batch(reads)]
        assert found == KEYS

    async def read_all():
        async with AsyncClient(nodes[0].address, timeout=20) as aio:
            load_slots(aio)
            return await aio.get_or_compute_many(KEYS, None)

    assert asyncio.run(read_all()) == values


def test_a_client_that_knows_the_members_outlives_its_only_address(rig):
    nodes = rig.form(3)
    with Client(nodes[0].address, timeout=20) as client:
        load_slots(client)
        nodes[0].stop()
        rig.settle()
        assert client.invalidate_tag("t")
        assert not any(read.found for read in client.batch_get(KEYS))
        for key in KEYS:
            assert client.set(key, b"v").outcome == proto.SET_OUTCOME_STORED


def test_members_and_stats_describe_the_cluster(rig):
    nodes = rig.form(2, "--cluster-name", "shop")
    view = json.loads(cli(nodes[:1], "members", "--json").stdout)
    assert (view["in_cluster"], view["name"], view["serving"]) == (True, "shop", True)
    slots = {member["address"]: member["slots"] for member in view["members"]}
    assert sum(slots.values()) == 4096

    heading, *rows = map(str.split, cli(nodes[:1], "members").stdout.splitlines())
    assert heading == ["address", "slots", "share"]
    assert sorted(rows) == sorted(
        [node.address, str(n := slots[node.address]), f"{100 * n / 4096:.1f}%", *mark]
        for node, mark in zip(nodes, [["answered"], []], strict=True)
    )

    lines = cli(nodes, "stats").stdout.splitlines()
    stats = dict(line.split(maxsplit=1) for line in lines)
    assert (stats["cluster.name"], stats["cluster.serving"]) == ("shop", "true")
