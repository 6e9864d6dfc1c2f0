"""A server that is silent, absent or slow, and connections that break."""

import time

import pytest
from server_fixtures import eventually

OUTAGE = {"UNAVAILABLE", "DEADLINE_EXCEEDED"}
KEPT_NAMES = 10_000
# The contract says 2 s. A back-off without a cap would be far beyond this.
RETURN_SECONDS = 4


def await_return(client, key):
    eventually(lambda: client.start("get", key=key).code() == "OK", RETURN_SECONDS)


@pytest.mark.parametrize("fault", ["hold", "cut"])
def test_an_outage_costs_one_timeout_and_ends_by_itself(new_client, relay, n, fault):
    client = new_client(timeout_ms=1500)
    client.set(key=n.k, value="cached")
    getattr(relay, fault)()
    assert client.start("get", key=n.k).code() in OUTAGE

    start, connections = time.monotonic(), relay.accepted
    for _ in range(10):
        assert client.start("get", key=n.k).code() in OUTAGE
    assert client.start("batch_get", keys=[n.k]).code() in OUTAGE
    assert client.start("set", key=n.other, value="v").code() in OUTAGE
    page = client.load(n.page)
    row = page.inside.load(n.row)
    assert row.inside.load(n.k).finish("loaded") == "loaded"
    assert (row.finish("row"), page.finish("page")) == ("row", "page")
    many = client.start("get_or_compute_many", keys=[n.k]).loader()
    assert many.finish({n.k: "loaded"}) == {n.k: "loaded"}
    assert time.monotonic() - start < 1.5
    assert relay.accepted - connections <= 3, "one probe at a time"

    relay.heal()
    await_return(client, n.k)
    assert client.compute(n.k, "loaded") == "cached"
    assert not client.get(key=n.page)["found"]


def test_a_client_can_be_made_before_its_server(new_client, relay, n):
    relay.cut()
    client = new_client(timeout_ms=1000)
    assert client.load(n.k).finish("v") == "v"
    relay.heal()
    await_return(client, n.k)


@pytest.mark.parametrize("timeout", [{}, {"timeout_ms": 100}], ids=["full", "short"])
def test_one_slow_call_is_no_outage(new_client, relay, n, timeout):
    client = new_client(timeout_ms=1500)
    client.set(key=n.k, value="v")
    relay.stall(n.slow)
    assert client.start("inspect", key=n.slow, **timeout).code() == "DEADLINE_EXCEEDED"
    assert client.get(key=n.k)["found"]


def test_a_dropped_connection_costs_at_most_one_call(new_client, relay, n):
    client = new_client(timeout_ms=2000)
    # A client with a pool now has several connections to lose.
    relay.hold()
    calls = [client.start("get", key=n.k) for _ in range(4)]
    time.sleep(0.1)
    relay.heal()
    assert [call.code() for call in calls] == ["OK"] * 4
    client.inspect(key=n.k)
    relay.drop()
    codes = [client.start(op, key=n.k).code() for op in ["get", "get", "inspect"] * 2]
    assert codes[1:] == ["OK"] * 5


def test_a_connection_that_closed_while_idle_costs_no_read(client, relay, n):
    client.set(key=n.k, value="v")
    relay.cut()
    relay.heal()
    assert client.get(key=n.k)["found"]


def test_a_read_is_repeated_when_its_answer_is_lost(client, relay, n):
    client.set(key=n.k, value="v")
    relay.lose_answer(n.k)
    assert client.get(key=n.k)["found"]


def test_a_write_that_may_have_run_is_not_repeated(client, relay, witness, n):
    client.set(key=n.k, value="0")
    relay.lose_answer(n.k)
    assert client.start("increment", key=n.k, delta="1").code() == "UNAVAILABLE"
    await_return(client, n.k)
    assert witness.get(n.k).value == b"1"


def test_an_invalidation_is_repeated_when_its_answer_is_lost(client, relay, n):
    client.get(key=n.k)
    relay.lose_answer(n.t)
    assert client.invalidate_tag(tags=[n.t])
    assert relay.count(n.t) >= 2


def test_an_invalidation_outlasts_a_dropped_connection(new_client, relay, n):
    client = new_client(timeout_ms=1000)
    client.invalidate_tag(tags=[n.t])
    relay.drop()
    assert client.invalidate_tag(tags=[n.t], timeout_ms=20_000)


def test_invalidations_and_unsent_deletes_wait_for_a_restart(new_client, server):
    client = new_client(server.address, timeout_ms=2000)
    keys = ["tagged", "space:k", "deleted", "spared"]
    for key in keys:
        client.set(key=key, value="v", tags=[key], timeout_ms=20_000)
    server.process.terminate()
    server.process.wait()
    assert client.start("get", key="spared").code() in OUTAGE
    calls = [
        client.start("invalidate_tag", tags=["tagged"], timeout_ms=30_000),
        client.start("invalidate_namespace", namespaces=["space"], timeout_ms=30_000),
        client.start("delete", key="deleted", timeout_ms=30_000),
    ]
    time.sleep(0.5)
    server.start()
    assert [call.code() for call in calls] == ["OK"] * 3
    found = [read["found"] for read in client.batch_get(keys=keys)]
    assert found == [False, False, False, True]


def test_a_failed_invalidation_is_sent_before_anything_else(client, relay, n):
    keys = [n.tagged, f"{n.space}:k", n.spared]
    for key in keys:
        client.set(key=key, value="v", tags=[key])
    relay.cut()
    calls = [
        client.start("invalidate_tag", tags=[n.tagged], timeout_ms=200),
        client.start("invalidate_namespace", namespaces=[n.space], timeout_ms=200),
        # The server would refuse this one, which must not take the others with it.
        client.start("invalidate_tag", tags=["t" * 1025], timeout_ms=200),
    ]
    assert {call.code() for call in calls[:2]} <= OUTAGE
    assert calls[2].code() != "OK"
    relay.heal()

    def first_answers():
        reads = [client.start("get", key=key) for key in keys]
        answered = [read for read in reads if read.code() == "OK"]
        for read in answered:
            assert read.result()["found"] == (read.command["key"] == n.spared)
        return len(answered) == len(keys)

    eventually(first_answers, RETURN_SECONDS)


def test_a_failed_flush_is_sent_without_another_call(new_client, new_relay, server):
    relay = new_relay(server.address)
    client, direct = new_client(relay.address), new_client(server.address)
    client.set(key="k", value="v")
    assert client.flush() is None
    assert not client.get(key="k")["found"]
    client.set(key="k", value="v")
    relay.cut()
    assert client.start("flush", timeout_ms=200).code() in OUTAGE
    relay.heal()
    eventually(lambda: not direct.get(key="k")["found"], RETURN_SECONDS)


def test_past_the_bound_on_kept_names_there_is_a_warning(
    new_client, new_relay, server, driver
):
    relay = new_relay(server.address)
    client, direct = new_client(relay.address), new_client(server.address)
    tags = [f"t{i}" for i in range(KEPT_NAMES)]
    for tag in tags[0], tags[-1]:
        client.set(key=tag, value="v", tags=[tag])
    relay.cut()
    assert client.start("invalidate_tag", tags=tags, timeout_ms=200).code() in OUTAGE
    driver.warnings.clear()
    assert (
        client.start("invalidate_tag", tags=["over"], timeout_ms=200).code() in OUTAGE
    )
    assert driver.wait(lambda: driver.warnings, 5)
    relay.heal()
    for tag in tags[0], tags[-1]:
        eventually(lambda tag=tag: not direct.get(key=tag)["found"])


@pytest.fixture
def pair(new_client, new_relay, n):
    """A client with two addresses, and the relay of the one that it uses."""
    relays = [new_relay(), new_relay()]
    client = new_client(",".join(relay.address for relay in relays), timeout_ms=1500)
    client.set(key=n.k, value="0", timeout_ms=20_000)
    return client, next(relay for relay in relays if relay.count(n.k))


def test_calls_move_on_from_an_address_that_dies(pair, n):
    client, in_use = pair
    in_use.cut()
    assert client.get(key=n.k)["found"]
    assert client.increment(key=n.k, delta="1") == "1"
    assert client.invalidate_tag(tags=[n.t])


def test_calls_move_on_from_an_address_that_falls_silent(pair, n):
    client, in_use = pair
    in_use.hold()
    codes = [client.start(op, key=n.k).code() for op in ["get", "get", "inspect"] * 2]
    assert codes[1:] == ["OK"] * 5


def test_a_write_that_was_never_sent_goes_to_the_next_address(
    new_client, new_relay, relay, witness, n
):
    dead = new_relay()
    dead.cut()
    witness.set(n.k, b"0")
    # Clients start at a random address.
    for count in range(1, 9):
        client = new_client(f"{dead.address}, {relay.address}")
        assert client.increment(key=n.k, delta="1") == str(count)
