"""Each RPC, and how concurrent calls share a connection."""

import time

import pytest
from server_fixtures import eventually

BAD_ARGUMENT = {"INVALID_ARGUMENT", "OTHER"}


def test_a_value_comes_back_with_its_version_and_flags(client, n):
    miss = client.get(key=n.k)
    assert not miss["found"] and miss["fill_token"] and not miss["lease_granted"]
    stored = client.set(key=n.k, value="é\0日", flags=2**32 - 1)
    assert stored["outcome"] == "STORED"
    assert client.get(key=n.k) == {
        "found": True,
        "value": "é\0日",
        "version": stored["version"],
        "flags": 2**32 - 1,
        "stale": False,
        "fill_token": "",
        "lease_granted": False,
    }
    assert [client.delete(key=n.k), client.delete(key=n.k)] == [True, False]


def test_an_empty_value_is_a_hit_and_a_large_one_fits(client, n):
    client.set(key=n.empty, value="")
    client.set(key=n.large, value="x", repeat=5 << 20)
    reads = client.batch_get(keys=[n.empty, n.absent, n.large, n.empty])
    assert [read["found"] for read in reads] == [True, False, True, True]
    assert [read["value"] for read in reads] == ["", "", 5 << 20, ""]
    assert client.get(key=n.large)["value"] == 5 << 20


def test_a_refused_set_is_an_answer(client, n):
    def outcome(**fields):
        return client.set(key=n.k, value="v", **fields)["outcome"]

    token = client.get(key=n.k)["fill_token"]
    assert outcome(mode="REPLACE") == "NOT_FOUND"
    version = client.set(key=n.k, value="v", mode="ADD")["version"]
    assert outcome(mode="ADD") == "EXISTS"
    assert outcome(if_version=version) == "STORED"
    assert outcome(if_version=version) == "VERSION_MISMATCH"
    assert outcome(fill_token=token) == "STALE_FILL"
    absent = [{"key": n.absent, "version": "0"}]
    assert outcome(depends_on=absent) == "DEPENDENCY_MISSING"


def test_set_and_touch_give_a_ttl(client, witness, n):
    client.set(key=n.k, value="v", ttl_ms=100_000)
    assert 60 < witness.inspect(n.k).time_left.seconds <= 100
    assert client.touch(key=n.k, ttl_ms=900_000)
    assert 860 < witness.inspect(n.k).time_left.seconds <= 900
    assert not client.touch(key=n.absent, ttl_ms=1000)


def test_increment_keeps_all_64_bits(client, n):
    assert client.increment(key=n.k, delta="1") is None
    client.set(key=n.k, value="-1")
    assert client.increment(key=n.k, delta="1") == "0"
    assert client.increment(key=n.k, delta=str(2**63 - 1)) == str(2**63 - 1)
    assert client.start("increment", key=n.k, delta="1").code() == "OUT_OF_RANGE"


def test_a_lease_has_one_holder_until_it_is_released(client, n):
    held = client.get(key=n.k, lease_ms=60_000)
    assert held["lease_granted"]
    assert not client.get(key=n.k, lease_ms=60_000)["lease_granted"]
    assert client.release_lease(key=n.k, fill_token=held["fill_token"])
    assert not client.release_lease(key=n.k, fill_token=held["fill_token"])
    assert client.get(key=n.k, lease_ms=60_000)["lease_granted"]


@pytest.mark.new_server
def test_only_a_held_lease_can_be_extended(client, n):
    lease = {
        "key": n.k,
        "fill_token": client.get(key=n.k, lease_ms=60_000)["fill_token"],
    }
    assert client.extend_lease(**lease, lease_ms=90_000)
    client.release_lease(**lease)
    assert not client.extend_lease(**lease, lease_ms=90_000)


def test_tags_and_dependencies_can_be_added(client, n):
    version = client.set(key=n.base, value="v")["version"]
    client.set(key=n.top, value="v", tags=[n.a])
    client.add_dependency(key=n.top, depends_on=[{"key": n.base, "version": version}])
    client.add_tag(key=n.top, tags=[n.b])
    assert client.inspect(key=n.top) == {"state": "LIVE", "tags": [n.a, n.b]}
    client.delete(key=n.base)
    assert client.inspect(key=n.top)["state"] == "ABSENT"
    assert client.start("add_tag", key=n.top, tags=[n.b]).code() == "NOT_FOUND"


def test_invalidations_kill_and_give_the_new_versions(client, n):
    keys = [n.tagged, f"{n.space}:k"]
    client.set(key=keys[0], value="v", tags=[n.t])
    client.set(key=keys[1], value="v")
    versions = {
        "tags": client.invalidate_tag(tags=[n.t, n.u]),
        "namespaces": client.invalidate_namespace(namespaces=[n.space]),
    }
    assert client.get_versions(tags=[n.t, n.u], namespaces=[n.space]) == versions
    assert not any(read["found"] for read in client.batch_get(keys=keys))


def test_a_soft_invalidation_leaves_a_stale_value_for_those_who_ask(client, n):
    keys = [n.tagged, f"{n.space}:k"]
    client.set(key=keys[0], value="v", tags=[n.t])
    client.set(key=keys[1], value="v")
    client.invalidate_tag(tags=[n.t], grace_ms=60_000)
    client.invalidate_namespace(namespaces=[n.space], grace_ms=60_000)
    assert not client.get(key=n.tagged)["found"]
    assert client.get(key=n.tagged, max_staleness_ms=60_000)["stale"]
    reads = client.batch_get(keys=keys, max_staleness_ms=60_000)
    assert [(read["value"], read["stale"]) for read in reads] == [("v", True)] * 2


def test_a_dimension_is_listed_in_pages(client, n):
    for second in "abc":
        client.set(key=f"{n.row}.{n.prefix}{second}", value="v")
    matches, token = [], ""
    while True:
        page = client.query_dimension(first=n.row, page_size=2, page_token=token)
        assert len(page["matches"]) <= 2
        matches += page["matches"]
        if not (token := page["next_page_token"]):
            break
    assert matches == [n.a, n.b, n.c]
    assert client.query_dimension(second=n.b)["matches"] == [n.row]


def test_a_batch_runs_in_order_past_an_error(client, n):
    stored, bad, read = client.batch(
        operations=[
            {"op": "set", "key": n.k, "value": "v"},
            {"op": "get", "key": ""},
            {"op": "get", "key": n.k},
        ]
    )
    assert bad["error"]["code"] == "INVALID_ARGUMENT"
    assert (read["ok"]["value"], read["ok"]["version"]) == (
        "v",
        stored["ok"]["version"],
    )


def test_stats_describe_the_server(client, witness):
    assert client.get_stats() == {"server_version": witness.get_stats().server_version}


@pytest.mark.new_server
def test_a_lone_server_has_no_slots(client):
    assert client.get_slots() == {"addresses": [], "owners": []}


def test_concurrent_calls_share_messages(manifest, client, relay, witness, n):
    if not manifest.get("batches", True):
        pytest.skip("this client gives each caller a connection")
    keys = n.many(100)
    for key in keys:
        witness.set(key, key.encode())
    client.get(key="warm-up")
    relay.hold()
    calls = [client.start("get", key=key) for key in keys]
    client.slot(key="all have been read")
    time.sleep(0.3)
    relay.heal()
    assert [call.result()["value"] for call in calls] == keys
    assert relay.count(n.prefix) <= len(keys) / 2


def test_one_calls_error_does_not_fail_its_neighbours(client, relay, n):
    client.set(key=n.k, value="text")
    relay.hold()
    good = [client.start("get", key=n.k) for _ in range(5)]
    bad = [client.start("get", key=key) for key in ["", "k" * 1025]]
    refused = client.start("increment", key=n.k, delta="1")
    good += [client.start("get", key=n.k) for _ in range(5)]
    relay.heal()
    assert {call.code() for call in bad} <= BAD_ARGUMENT
    assert refused.code() == "FAILED_PRECONDITION"
    assert [call.result()["value"] for call in good] == ["text"] * 10


def test_reads_do_not_wait_behind_an_invalidation(client, relay, n):
    client.set(key=n.k, value="v")
    relay.stall(n.slow)
    slow = client.start("invalidate_tag", tags=[n.slow])
    eventually(lambda: relay.count(n.slow))
    assert client.get(key=n.k)["found"]
    assert slow.reply is None
    relay.cut()
    relay.heal()
    assert slow.result()


@pytest.mark.parametrize("how", ["timeout_ms", "cancel_after_ms"])
def test_an_abandoned_call_gives_its_answer_to_nobody(client, relay, n, how):
    keys = n.many(10)
    for key in keys:
        client.set(key=key, value=key)
    relay.hold()
    abandoned = [client.start("get", key=key, **{how: 50}) for key in keys[:5]]
    patient = [client.start("get", key=key) for key in keys[5:]]
    assert "OK" not in [call.code() for call in abandoned]
    relay.heal()
    assert [call.result()["value"] for call in patient] == keys[5:]
    assert [client.get(key=key)["value"] for key in keys] == keys
