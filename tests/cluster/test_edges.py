"""Any key can depend on any key."""

import itertools
import json
import time

import grpc
import pytest
from server_fixtures import eventually
from stand_ins import PeerProxy
from steps import addresses, cli

import depcache
from depcache import proto
from depcache._router import slot_of


@pytest.fixture
def nodes(three):
    three[0].client.flush()
    return three


def keys_of(node, count=1, pattern="k{}"):
    """That many keys which `node` owns."""
    table = node.call("GetSlots", proto.GetSlotsRequest())
    index = list(table.addresses).index(node.advertised)
    keys = map(pattern.format, range(1000))
    return [key for key in keys if table.owners[slot_of(key)] == index][:count]


def chain(nodes, pattern="k{}", **first):
    """A key on each member, each of which depends on the one before."""
    keys = [keys_of(node, pattern=pattern)[0] for node in nodes]
    nodes[0].client.set(keys[0], b"1", **first)
    for before, key in itertools.pairwise(keys):
        stored = nodes[0].client.set(key, b"1", depends_on=[before])
        assert stored.outcome == proto.SET_OUTCOME_STORED
    return keys


def test_the_readmes_commands_work(nodes):
    cli(nodes, "set", "price:bolts", "42", "--tag", "supplier:7")
    cli(nodes, "set", "page:bolts", "Bolts cost 42", "--depends-on", "price:bolts")
    assert cli(nodes, "get", "page:bolts").stdout.strip() == "Bolts cost 42"
    cli(nodes, "invalidate", "--tag", "supplier:7")
    cli(nodes, "get", "page:bolts", code=1)
    page, price = cli(nodes, "why", "page:bolts").stdout.splitlines()
    assert page.startswith("page:bolts is absent: its dependency price:bolts changed")
    assert price.startswith("price:bolts is absent: tag supplier:7 was invalidated")


def test_the_python_example_caches_the_page(nodes):
    database, built = {"bolts": 42}, []

    def price():
        return cache.get_or_compute("price", lambda: database["bolts"], tags=["s:7"])

    def build():
        built.append(f"Bolts cost {price()}")
        return built[-1]

    with depcache.Client(addresses(nodes), timeout=20) as cache:
        for cost in 42, 45:
            database["bolts"] = cost
            cache.invalidate_tag("s:7")
            for _ in range(3):
                assert cache.get_or_compute("page", build) == f"Bolts cost {cost}"
    assert built == ["Bolts cost 42", "Bolts cost 45"]


CHANGES = {
    "set": lambda client, key: client.set(key, b"1"),
    "delete": lambda client, key: client.delete(key),
    "increment": lambda client, key: client.increment(key),
    "tag": lambda client, key: client.invalidate_tag("t"),
    "namespace": lambda client, key: client.invalidate_namespace(key),
    "expiry": lambda client, key: (client.touch(key, 0.01), time.sleep(0.05)),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("reader", range(3))
def test_a_change_reaches_the_far_end_of_a_chain(nodes, change, reader):
    root, _, leaf = chain(nodes, tags=["t"])
    assert nodes[reader].client.get(leaf).found
    CHANGES[change](nodes[1].client, root)
    assert not nodes[reader].client.get(leaf).found


def is_not_found(call):
    with pytest.raises(depcache.CacheError) as error:
        call()
    return error.value.code == grpc.StatusCode.NOT_FOUND


FINDS_IT_DEAD = {
    "batch_get": lambda c, key: not c.batch_get(["other", key])[1].found,
    "delete": lambda c, key: not c.delete(key),
    "touch": lambda c, key: not c.touch(key, 5),
    "increment": lambda c, key: c.increment(key) is None,
    "add": lambda c, key: c.set(key, b"", mode=proto.SET_MODE_ADD).version,
    "replace": lambda c, key: not c.set(key, b"", mode=proto.SET_MODE_REPLACE).version,
    "add_tag": lambda c, key: is_not_found(lambda: c.add_tag(key, ["t"])),
    "remote edge": lambda c, key: not c.set("x", b"", depends_on=[key]).version,
    "local edge": lambda c, key: not c.set(f"{{{key}}}", b"", depends_on=[key]).version,
    "inspect": lambda c, key: c.inspect(key).state == proto.KEY_STATE_ABSENT,
    "query": lambda c, key: not c.query_dimension(first="row").matches,
}


@pytest.mark.parametrize("call", FINDS_IT_DEAD)
def test_every_call_agrees_that_a_dependent_is_dead(nodes, call):
    root, _, leaf = chain(nodes, "row.{}")
    assert len(nodes[2].client.query_dimension(first="row").matches) == 3
    nodes[0].client.delete(root)
    assert FINDS_IT_DEAD[call](nodes[2].client, leaf)


@pytest.mark.parametrize(
    "command, reply",
    [
        ("get {}", "END"),
        ("gat 5 {}", "END"),
        ("mg {} v", "EN"),
        ("incr {} 1", "NOT_FOUND"),
        ("append {} 0 0 1\r\nx", "NOT_STORED"),
        ("add {} 0 0 1\r\nx", "STORED"),
    ],
)
def test_so_does_the_memcached_port(nodes, connect, command, reply):
    root, _, leaf = chain(nodes)
    wire = connect(nodes[1].text_address())
    assert wire.say(f"get {leaf}\r\n".encode()).startswith(b"VALUE")
    wire.say(f"delete {root}\r\n".encode())
    assert wire.say(f"{command.format(leaf)}\r\n".encode()).decode().strip() == reply


def test_staleness_reaches_the_far_end(nodes):
    *_, leaf = chain(nodes, tags=["t"])
    client = nodes[0].client
    client.invalidate_tag("t", grace=600)
    time.sleep(0.05)
    assert not client.get(leaf, max_staleness=0.04).found
    assert client.get(leaf, max_staleness=600).stale
    client.invalidate_tag("t")
    assert not client.get(leaf, max_staleness=600).found


def wide_pages(node):
    """Pages in one slot, which pass the limit on ancestors only together."""
    pages = [f"{{pages}}{i}" for i in range(17)]
    for i, page in enumerate(pages):
        inputs = [f"{{inputs}}{i}-{n}" for n in range(6000)]
        sets = [{"set": {"key": key}} for key in inputs]
        node.call("Batch", proto.BatchRequest(operations=sets))
        assert node.client.set(f"{{middles}}{i}", b"", depends_on=inputs).version
        assert node.client.set(page, b"", depends_on=[f"{{middles}}{i}"]).version
    return pages


def test_the_limit_on_ancestors_kills_no_item_that_is_within_it(nodes):
    pages = wide_pages(nodes[0])
    client = nodes[0].client
    assert all(result.found for result in client.batch_get(pages))
    with pytest.raises(depcache.CacheError, match="too many keys of other slots"):
        client.set("{pages}all", b"", depends_on=pages)
    assert all(client.get(page).found for page in pages)


def test_a_cycle_across_members_is_refused(nodes):
    root, _, leaf = chain(nodes)
    with pytest.raises(depcache.CacheError, match="would close a cycle"):
        nodes[1].client.add_dependency(root, [leaf])
    assert nodes[1].client.get(leaf).found


def test_a_batch_keeps_an_edge_in_order_with_the_changes_of_its_target(nodes):
    price, page = keys_of(nodes[0])[0], keys_of(nodes[1])[0]
    store_price, read = {"set": {"key": price}}, {"get": {"key": page}}
    store_page = {"set": {"key": page, "depends_on": [{"key": price}]}}
    batch = proto.BatchRequest(operations=[store_price, store_page, read, store_price])
    results = nodes[1].call("Batch", batch).results
    assert results[1].set.version and results[2].get.found
    assert not nodes[1].client.get(page).found


def test_graph_and_why_follow_remote_edges(nodes):
    root, middle, leaf = chain(nodes, tags=["t"])
    local = f"{{{leaf}}}x"
    nodes[0].client.set(local, b"", depends_on=[leaf])

    def edges(key, direction, *flags):
        found = json.loads(cli(nodes, "graph", key, "--json", *flags).stdout)[direction]
        listed = [(edge["via"], edge["key"]) for edge in found["listed"]]
        return listed, found.get("cut", False)

    down = [(root, middle), (middle, leaf), (leaf, local)]
    assert edges(root, "dependents", "--depth=9") == (down, False)
    assert edges(root, "dependents", "--depth=2") == (down[:2], True)
    assert edges(root, "dependents", "--depth=9", "--max-edges=1") == (down[:1], True)
    up = [edge[::-1] for edge in reversed(down)]
    assert edges(local, "dependencies", "--depth=9") == (up, False)
    nodes[0].client.invalidate_tag("t")
    lines = cli(nodes, "why", local).stdout.splitlines()
    assert [line.split()[0] for line in lines] == [local, leaf, middle, root]
    assert "tag t was invalidated" in lines[-1]


def test_ten_remote_dependencies_cost_one_call_to_each_owner_and_braces_none(rig):
    with PeerProxy.form(rig, 3) as (nodes, calls):
        inputs = keys_of(nodes[1], 5) + keys_of(nodes[2], 5)
        page, plain = keys_of(nodes[0], 2)
        client = nodes[0].client
        for key in [*inputs, plain]:
            client.set(key, b"")
        calls.clear()
        client.set(f"{{{plain}}}page", b"", depends_on=[plain])
        assert client.get(f"{{{plain}}}page").found
        assert calls.of("Check", "Forward") == 0
        client.set(page, b"", depends_on=inputs)
        assert calls.of("Check", "Forward") == 2
        assert client.get(page).found
        assert calls.of("Check", "Forward") == 4


def test_a_dead_owner_fails_only_the_calls_that_need_it_and_then_they_miss(rig):
    nodes = rig.form(3, "--cluster-lease=5s")
    _, middle, leaf = chain(nodes)
    plain = keys_of(nodes[2], 2)[1]
    nodes[2].client.set(plain, b"")
    nodes[0].kill()
    gets = [{"get": {"key": key}} for key in (leaf, plain)]
    failed, read = nodes[1].call("Batch", proto.BatchRequest(operations=gets)).results
    assert failed.error.code == grpc.StatusCode.UNAVAILABLE.value[0]
    assert "cannot check the dependency" in failed.error.message
    assert read.get.found
    replace = [{"set": {"key": middle}}, {"get": {"key": middle}}]
    results = nodes[1].call("Batch", proto.BatchRequest(operations=replace)).results
    assert results[1].get.found
    rig.settle()
    assert not nodes[1].client.get(leaf).found


def test_a_slot_that_moves_away_and_back_revives_no_dependent(rig):
    (a,) = rig.form(1)
    inputs = [f"input{i}" for i in range(40)]
    for key in inputs:
        a.client.set(key, b"")
        a.client.set(f"page-{key}", b"", depends_on=[key])
    (b,) = rig.form(1)
    moved = set(keys_of(b, 40, "input{}")) | set(keys_of(b, 40, "page-input{}"))
    b.stop()
    eventually(lambda: len(a.cluster().members) == 1)
    for key in inputs:
        a.client.set(key, b"", mode=proto.SET_MODE_ADD)
        kept = not {key, f"page-{key}"} & moved
        assert a.client.get(f"page-{key}").found == kept
