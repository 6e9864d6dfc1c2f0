"""Any node answers any call."""

import subprocess

import grpc
import pytest
from steps import own_keys, store

from depcache import proto

KEYS = [f"k{i}" for i in range(60)]


@pytest.fixture
def clients(three):
    three[0].client.flush()
    return [node.client for node in three]


def found(client, keys, **options):
    return [result.found for result in client.batch_get(keys, **options)]


def test_keys_spread_and_every_node_finds_them_in_order(clients):
    a, b, c = clients
    before = [client.get_stats().sets for client in clients]
    for key in KEYS:
        a.set(key, key.encode())
    stored = [
        each.get_stats().sets - n for each, n in zip(clients, before, strict=True)
    ]
    assert sum(stored) == len(KEYS) and min(stored) > 0
    assert [result.value.decode() for result in b.batch_get(KEYS)] == KEYS
    assert all(c.inspect(key).size == len(key) for key in KEYS)


def test_only_a_key_of_another_member_brings_the_revision_of_the_slots(three):
    a = three[0]
    store(a, keys=KEYS)
    own = own_keys(a, KEYS)
    foreign = next(key for key in KEYS if key not in own)
    a.client.invalidate_tag("moves no slot")
    tables = [node.call("GetSlots", proto.GetSlotsRequest()) for node in three]
    assert tables[0] == tables[1] == tables[2]
    assert tables[0].revision == max(m.joined_revision for m in a.cluster().members)

    def hint(*operations):
        return a.call("Batch", proto.BatchRequest(operations=operations)).slots_revision

    kill = {"invalidate_tag": {"tags": ["t"]}}
    assert hint({"batch_get": {"keys": own}}, {"delete": {"key": own[0]}}) == 0
    assert hint(kill, {"get": {"key": own[0]}}) == 0
    assert hint({"batch_get": {"keys": [*own, foreign]}}) == tables[0].revision
    assert hint(kill, {"touch": {"key": foreign}}) == tables[0].revision


def test_a_stream_keeps_its_order_through_own_and_routed_messages(three, clients):
    store(three[0], keys=KEYS)
    own, foreign = (own_keys(node, KEYS)[0] for node in three[:2])
    messages = []
    for i in range(20):
        write = {"set": {"key": own, "value": b"%d" % i, "tags": ["t"]}}
        read = {"get": {"key": own}}
        kill = {"invalidate_tag": {"tags": ["t"]}}
        messages += [[{"get": {"key": foreign}}, write], [read], [kill], [read]]
    with grpc.insecure_channel(three[0].address) as channel:
        pipeline = channel.stream_stream(
            "/depcache.v1.CacheService/Pipeline",
            proto.PipelineRequest.SerializeToString,
            proto.PipelineResponse.FromString,
        )
        requests = (proto.PipelineRequest(operations=each) for each in messages)
        reads = [each.results[0].get for each in pipeline(requests, timeout=60)][1::2]
    assert [read.value for read in reads[::2]] == [b"%d" % i for i in range(20)]
    assert not any(read.found for read in reads[1::2])


def test_a_lease_and_its_token_work_through_different_nodes(clients):
    a, b, c = clients
    for key in KEYS[:10]:
        miss = a.get(key, lease=60)
        assert miss.lease_granted and not b.get(key, lease=60).lease_granted
        c.invalidate_tag("t")
        refused = b.set(key, b"", tags=["t"], fill_token=miss.fill_token)
        assert (refused.outcome, refused.detail) == (proto.SET_OUTCOME_STALE_FILL, "t")
        assert c.release_lease(key, c.get(key, lease=60).fill_token)


def test_tags_namespaces_and_flush_span_the_cluster(clients):
    a, b, c = clients
    keys = [f"n:{key}" for key in KEYS]
    for kill in (
        lambda: b.invalidate_tag("t"),
        lambda: b.invalidate_namespace("n:*"),
        b.flush,
    ):
        for key in keys:
            a.set(key, b"", tags=["t"])
        before = a.get_versions(["t"], ["n:1"])
        kill()
        assert not any(found(c, keys))
        after = [client.get_versions(["t"], ["n:1"]) for client in clients]
        assert after[0] == after[1] == after[2] != before


def test_a_soft_invalidation_is_soft_everywhere(clients):
    a, b, c = clients
    for key in KEYS:
        a.set(key, b"", tags=["t"])
    before = c.get_versions(["t"])
    b.invalidate_tag("t", grace=3600)
    assert not any(found(c, KEYS))
    assert all(found(c, KEYS, max_staleness=3600))
    assert c.get_versions(["t"], max_staleness=3600) == before


def test_one_call_may_name_more_than_an_etcd_transaction_holds(clients):
    a, b, _ = clients
    tags = [f"{i:04}".ljust(1024, "t") for i in range(2000)]
    versions = a.invalidate_tag(*tags, tags[-1])
    assert list(b.get_versions(tags).tag_versions) == versions[:-1]


def test_a_batch_keeps_its_order_around_an_invalidation(clients):
    sets = [proto.Operation(set={"key": key, "tags": ["t"]}) for key in KEYS]
    read = proto.Operation(batch_get={"keys": KEYS})
    kill = proto.Operation(invalidate_tag={"tags": ["t"]})
    bad = proto.Operation(get={"key": ""})
    results = clients[0].batch([*sets, read, kill, read, bad, *sets, read])
    hits = [
        sum(each.found for each in result.batch_get.results)
        for result in results
        if result.HasField("batch_get")
    ]
    assert hits == [len(KEYS), 0, len(KEYS)]
    assert "key is 0 bytes" in results[len(KEYS) + 3].error.message


@pytest.mark.parametrize("page_size", [1, 7, 1000])
def test_a_query_merges_the_pages_of_all_nodes(clients, page_size):
    for key in KEYS:
        clients[0].set(f"row.{key}", b"")
    matches, token = [], ""
    while True:
        client = clients[len(matches) % 3]
        page = client.query_dimension(
            first="row", page_size=page_size, page_token=token
        )
        assert len(page.matches) <= page_size
        matches += page.matches
        if not (token := page.next_page_token):
            break
    assert matches == sorted(KEYS)


def test_the_memcached_port_spans_the_cluster(three, clients, connect):
    a, b, _ = (connect(node.text_address()) for node in three)
    keys = [b"r.%c" % letter for letter in b"abcdefgh"] + [b"\xff"]
    sets = b"".join(b"set %s 1 0 2 noreply\r\nx\n\r\n" % key for key in keys)
    assert a.say(sets) == b""
    values = b"".join(b"VALUE %s 1 2\r\nx\n\r\n" % key for key in keys)
    assert b.say(b"get missing " + b" ".join(keys) + b"\r\n") == values + b"END\r\n"
    listing = b"".join(b"1 %c\r\n" % letter for letter in b"abcdefgh")
    assert b.say(b"get r.*\r\n") == b"VALUE r.* 0 40\r\n" + listing + b"\r\nEND\r\n"
    request = b"add_tag r.a t\r\ninvalidate_tag t\r\nget r.a\r\n"
    assert b.say(request) == b"OK\r\nOK\r\nEND\r\n"
    too_large = b"set r.b 0 0 %d\r\n%s\r\n" % (17 << 20, bytes(17 << 20))
    assert b"too large" in b.say(too_large)
    assert not clients[2].get("r.b").found


def test_memccapable_passes_through_a_member(three):
    host, port = three[0].text_address()
    command = ["memccapable", "-a", "-t", "30", "-h", host, "-p", str(port)]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.stdout.count("[pass]") == 27, run.stdout + run.stderr
