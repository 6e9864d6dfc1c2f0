"""The near cache. A read was a near hit if the server's counters did not move.

Most tests use a server whose timeout is too long to wait for, so a copy that goes was
recalled. Those that wait for the timeout use the `hasty` one.
"""

import contextlib
import signal
import time

import pytest
from driver import PATIENCE_SECONDS
from rig import Rig
from server_fixtures import Server, eventually

import depcache

pytestmark = [pytest.mark.new_server, pytest.mark.usefixtures("has_near")]

NEAR_BYTES = 1 << 20
OUTAGE = {"UNAVAILABLE", "DEADLINE_EXCEEDED"}


class Witness(depcache.Client):
    """Sees and changes a server directly."""

    def __init__(self, server):
        super().__init__(server.address, timeout=PATIENCE_SECONDS)
        self.address = server.address

    def reads(self):
        stats = self.get_stats()
        return stats.hits + stats.misses

    def near(self):
        return self.get_stats().near


@pytest.fixture(scope="module")
def has_near(manifest):
    if not manifest.get("near"):
        pytest.skip("the client has no near cache")


def witness_of_new_server(directory, *flags):
    server = Server(directory, *flags)
    with Witness(server) as witness:
        yield witness
    server.kill()


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    directory = tmp_path_factory.mktemp("patient")
    yield from witness_of_new_server(directory, "--near-timeout", "30s")


@pytest.fixture(scope="module")
def hasty(tmp_path_factory):
    directory = tmp_path_factory.mktemp("hasty")
    yield from witness_of_new_server(directory, "--near-timeout", "1s")


@pytest.fixture
def witness(request):
    """Of the patient server, unless the test asks for the hasty one."""
    return request.getfixturevalue(
        "hasty" if "hasty" in request.fixturenames else "patient"
    )


@pytest.fixture
def relay(new_relay, witness):
    yield new_relay(witness.address)
    # The clients are closed by now. Their last words must get through, or their holds
    # would delay the next test.
    with contextlib.suppress(AssertionError):
        eventually(lambda: witness.near().holders == 0, 1)


@pytest.fixture
def client(new_client):
    return new_client(near_bytes=NEAR_BYTES)


def is_near(action, *witnesses):
    before = [witness.reads() for witness in witnesses]
    action()
    return [witness.reads() for witness in witnesses] == before


def await_copy(client, key, *witnesses):
    eventually(lambda: is_near(lambda: client.get(key=key), *witnesses))


def store_and_copy(client, key, witness, **options):
    witness.set(key, b"old", **options)
    await_copy(client, key, witness)


def is_not_old(client, key):
    """For a client that may be cut off."""
    read = client.start("get", key=key, timeout_ms=200)
    return read.code() in OUTAGE or read.result()["value"] != "old"


def test_every_kind_of_read_is_answered_from_a_copy(client, witness, n):
    version = witness.set(n.k, b"v", flags=7).version
    far = client.get(key=n.k)
    assert (far["value"], far["version"], far["flags"]) == ("v", str(version), 7)
    await_copy(client, n.k, witness)
    reads, hits = witness.reads(), client.near_stats()["hits"]
    assert client.get(key=n.k) == far
    assert client.get(key=n.k, max_staleness_ms=9, lease_ms=9, source_age_ms=9) == far
    assert client.batch_get(keys=[n.k]) == [far]
    assert client.get_or_compute(key=n.k) == "v"
    assert client.get_or_compute_many(keys=[n.k]) == {n.k: "v"}
    assert witness.reads() == reads
    stats = client.near_stats()
    assert (stats["hits"], stats["copies"]) == (hits + 5, 1)
    assert stats["misses"] > 0 and stats["bytes"] > len(n.k)
    client.batch(operations=[{"op": "get", "key": n.k}])
    assert witness.reads() == reads + 1


def test_every_kind_of_read_makes_a_copy(client, witness, n):
    store_and_copy(client, n.first, witness)
    keys = [n.batch, n.computed, n.many_computed]
    for key in keys:
        witness.set(key, key.encode())
    client.batch_get(keys=[n.batch, n.batch])
    client.get_or_compute(key=n.computed)
    client.get_or_compute_many(keys=[n.many_computed])
    reads = witness.reads()
    answers = client.batch_get(keys=[n.absent, *keys])
    assert [read["value"] for read in answers] == ["", *keys]
    assert answers[0]["fill_token"]
    assert witness.reads() == reads + 1


CHANGES = {
    "set": lambda witness, root, n: witness.set(root, b"2"),
    "delete": lambda witness, root, n: witness.delete(root),
    "increment": lambda witness, root, n: witness.increment(root),
    "tag": lambda witness, root, n: witness.invalidate_tag(n.t),
    "soft": lambda witness, root, n: witness.invalidate_tag(n.t, grace=60),
    "namespace": lambda witness, root, n: witness.invalidate_namespace(n.space),
    "flush": lambda witness, root, n: witness.flush(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_recalls_copies_at_every_depth(client, witness, n, change):
    chain = [f"{n.space}:root", *n.many(3)]
    for i, key in enumerate(chain):
        witness.set(key, b"1", tags=[] if i else [n.t], depends_on=chain[:i][-1:])
    held = [chain[0], chain[-1]]
    for key in held:
        await_copy(client, key, witness)
    timeouts = witness.near().timeouts
    CHANGES[change](witness, chain[0], n)
    assert "1" not in [client.get(key=key)["value"] for key in held]
    assert witness.near().timeouts == timeouts
    assert client.near_stats()["recalls"] > 0


def test_a_stale_hit_makes_no_copy(client, witness, n):
    store_and_copy(client, n.k, witness, tags=[n.t])
    witness.invalidate_tag(n.t, grace=60)
    assert client.get(key=n.k, max_staleness_ms=60_000)["stale"]
    assert not client.get(key=n.k)["found"]


def test_a_copy_ends_with_the_ttl_of_an_ancestor(client, witness, n):
    store_and_copy(client, n.first, witness)
    witness.set(n.row, b"v", ttl=600)
    store_and_copy(client, n.page, witness, depends_on=[n.row])
    witness.touch(n.row, 0.7)
    client.get(key=n.page)
    eventually(lambda: not witness.get(n.page).found)
    assert not client.get(key=n.page)["found"]


def test_a_client_reads_its_own_writes(client, witness, n):
    store_and_copy(client, n.k, witness, tags=[n.t])
    client.invalidate_tag(tags=[n.t])
    assert not client.get(key=n.k)["found"]
    for value in map(str, range(5)):
        client.set(key=n.k, value=value)
        assert [client.get(key=n.k)["value"] for _ in range(2)] == [value] * 2


def test_a_near_hit_is_a_dependency(client, witness, n):
    store_and_copy(client, n.row, witness)
    page = client.load(n.page)
    assert is_near(lambda: page.inside.get(key=n.row), witness)
    page.finish("page")
    await_copy(client, n.page, witness)
    # The recalls are answered while a loader runs.
    outer = client.load(n.outer)
    assert is_near(lambda: outer.inside.get_or_compute(key=n.page), witness)
    witness.set(n.row, b"new")
    outer.finish("outer")
    assert not any(read["found"] for read in client.batch_get(keys=[n.page, n.outer]))


def test_an_untracked_read_in_a_loader_goes_to_the_server(client, witness, n):
    store_and_copy(client, n.row, witness)
    page = client.load(n.page)
    assert not is_near(lambda: page.inside.get(key=n.row, untracked=True), witness)
    page.finish("page")


def test_a_copy_that_does_not_decode_is_replaced(client, witness, n):
    witness.set(n.k, b"!old")
    await_copy(client, n.k, witness)
    assert client.load(n.k).finish("new") == "new"
    assert witness.get(n.k).value == b"new"


def test_an_answer_that_a_recall_overtook_is_not_kept(client, relay, witness, n):
    store_and_copy(client, n.first, witness)
    witness.set(n.k, b"old")
    reads = witness.reads()
    relay.hold_answer(n.k)
    slow = client.start("get", key=n.k)
    eventually(lambda: witness.reads() > reads)
    witness.set(n.k, b"new")
    # This read's mark must not pass for that of the slow one.
    later = client.start("get", key=n.k)
    time.sleep(0.1)
    relay.heal()
    assert slow.result()["found"]
    assert later.result()["value"] == client.get(key=n.k)["value"] == "new"


def test_a_frozen_client_delays_a_write_and_wakes_without_its_copy(
    start_driver, hasty, n
):
    driver = start_driver()
    client = driver.open(hasty.address, near_bytes=NEAR_BYTES, timeout_ms=20_000)
    store_and_copy(client, n.k, hasty)
    driver.process.send_signal(signal.SIGSTOP)
    hasty.set(n.k, b"new")
    read = client.start("get", key=n.k)
    driver.process.send_signal(signal.SIGCONT)
    assert read.result()["value"] == "new"
    await_copy(client, n.k, hasty)
    client.close()
    driver.kill()


def test_a_write_that_waits_for_a_holder_is_no_outage(
    new_client, new_relay, driver, hasty, n
):
    client, relay = new_client(hasty.address), new_relay(hasty.address)
    client.set(key=n.other, value="v")
    with depcache.Client(relay.address, timeout=20, near_bytes=NEAR_BYTES) as holder:
        store_and_copy(holder, n.k, hasty)
        relay.hold()
        write = client.start("set", key=n.k, value="new")
        while not write.reply:
            assert client.get(key=n.other)["found"]
            time.sleep(0.02)
        relay.heal()
    assert write.result()["outcome"] == "STORED"
    assert not driver.warnings


@pytest.mark.parametrize("fault", ["cut", "hold", "drop"])
def test_a_client_that_is_cut_off_stops_using_its_copies(
    new_client, relay, hasty, n, fault
):
    client = new_client(near_bytes=NEAR_BYTES, timeout_ms=2000)
    store_and_copy(client, n.k, hasty)
    getattr(relay, fault)()
    hasty.set(n.k, b"new")
    assert is_not_old(client, n.k)
    relay.heal()
    eventually(lambda: client.start("get", key=n.k).code() == "OK")
    await_copy(client, n.k, hasty)
    assert client.get(key=n.k)["value"] == "new"


def test_a_late_pong_gives_no_time_from_its_arrival(client, relay, hasty, n):
    store_and_copy(client, n.k, hasty)
    relay.slow(0.6)
    time.sleep(0.5)
    hasty.set(n.k, b"new")
    assert is_not_old(client, n.k)


def test_pings_keep_a_copy_beyond_the_timeout(client, hasty, n):
    def lasts():
        store_and_copy(client, n.k, hasty)
        time.sleep(1.2)
        return is_near(lambda: client.get(key=n.k), hasty)

    # A loaded machine may delay a ping.
    eventually(lasts)


def test_no_copy_outlives_a_crash_of_the_server(new_client, new_relay, start_server):
    server = start_server("--near-timeout", "2s")
    relay = new_relay(server.address)
    client = new_client(relay.address, near_bytes=NEAR_BYTES, timeout_ms=2000)
    with Witness(server) as witness:
        store_and_copy(client, "k", witness)
    relay.hold()
    server.kill()
    server.start()
    with Witness(server) as witness:
        witness.set("k", b"new")
        assert is_not_old(client, "k")
        relay.heal()
        eventually(lambda: client.start("get", key="k").code() == "OK")
        await_copy(client, "k", witness)


def test_a_server_without_the_feature_is_read_as_ever(
    new_client, new_relay, shared_server, driver, n
):
    relay = new_relay(shared_server.address)
    client = new_client(relay.address, near_bytes=NEAR_BYTES)
    client.set(key=n.k, value="v")
    for _ in range(20):
        assert client.get(key=n.k)["value"] == "v"
        time.sleep(0.01)
    assert relay.count(n.k) == 21
    assert relay.accepted <= 4, "it does not keep asking"
    assert len(driver.warnings) <= 1


def test_a_client_without_the_option_holds_nothing(new_client, witness, n):
    client, holders = new_client(), witness.near().holders
    witness.set(n.k, b"v")
    assert not any(is_near(lambda: client.get(key=n.k), witness) for _ in range(5))
    assert witness.near().holders <= holders


def test_copies_fit_their_bound_and_holds_are_given_back(new_client, hasty, n):
    bound, size = 100_000, 2000
    client, keys = new_client(near_bytes=bound), n.many(200)
    for key in keys:
        hasty.set(key, b"x" * size)
    hasty.set(n.huge, b"x" * bound)
    await_copy(client, keys[0], hasty)
    for at in range(0, len(keys), 10):
        client.batch_get(keys=keys[at : at + 10])
    assert not any(is_near(lambda: client.get(key=n.huge), hasty) for _ in range(3))
    await_copy(client, keys[-1], hasty)
    stats = client.near_stats()
    assert stats["copies"] * size <= stats["bytes"] <= bound
    eventually(lambda: hasty.near().holds == client.near_stats()["copies"])


@pytest.mark.parametrize("fault", ["hold_answer", "lose_answer"])
def test_holds_whose_answers_were_lost_do_not_pile_up(client, relay, witness, n, fault):
    holds = witness.near().holds
    store_and_copy(client, n.first, witness)
    witness.set(n.k, b"v")
    reads = witness.reads()
    getattr(relay, fault)(n.k)
    client.start("batch_get", keys=[n.k] * 300, timeout_ms=500).settle()
    eventually(lambda: witness.reads() >= reads + 300)
    relay.heal()
    eventually(lambda: witness.near().holds <= holds + 2, 10)
    eventually(lambda: client.start("get", key=n.k).code() == "OK")
    await_copy(client, n.k, witness)


def test_a_copy_of_an_evicted_item_keeps_no_page_uncached(new_client, start_server):
    server = start_server("--near-timeout", "30s", "--memory", "4MiB")
    client = new_client(server.address, near_bytes=NEAR_BYTES)
    with Witness(server) as witness:
        store_and_copy(client, "row", witness)
        fillers = (f"filler{i}" for i in range(5000))
        while witness.inspect("row").state == depcache.proto.KEY_STATE_LIVE:
            witness.set(key := next(fillers), b"x" * 100_000)
            witness.batch_get([key] * 3)
        for _ in range(2):
            page = client.start("get_or_compute", key="page")
            page.settle()
            if page.loading:
                page.inside.compute("row", "old")
                page.finish("page")
        assert witness.get("page").found
        witness.set("row", b"new")
        assert not client.get(key="page")["found"]


def test_a_closed_client_delays_no_write(client, witness, n):
    store_and_copy(client, n.k, witness)
    timeouts = witness.near().timeouts
    client.close()
    witness.set(n.k, b"new", timeout=10)
    assert witness.near().timeouts == timeouts
    assert client.start("get", key=n.k).code() != "OK"


FAILED_CHANGES = {
    "set": lambda n: {"key": n.k, "value": "new"},
    "delete": lambda n: {"key": n.k},
    "invalidate_tag": lambda n: {"tags": [n.t]},
}


@pytest.mark.parametrize("op", FAILED_CHANGES)
def test_no_copy_answers_after_the_clients_own_change_failed(
    client, relay, witness, n, op
):
    store_and_copy(client, n.k, witness, tags=[n.t])
    relay.hold()
    assert client.get(key=n.k)["value"] == "old"
    assert client.start(op, **FAILED_CHANGES[op](n), timeout_ms=200).code() in OUTAGE
    assert is_not_old(client, n.k)
    relay.heal()
    eventually(lambda: client.start("get", key=n.k).code() == "OK")


def test_copies_follow_the_owners_of_a_cluster(new_client, tmp_path, n):
    flags = ["--cluster-lease", "20s", "--near-timeout", "5s"]
    rig, keys = Rig(tmp_path), n.many(24)
    try:
        writer = rig.form(2, *flags)[0].client
        client = new_client(rig.nodes[0].address, near_bytes=NEAR_BYTES)

        def values():
            return {read["value"] for read in client.batch_get(keys=keys)}

        def write_and_copy(value):
            for key in keys:
                writer.set(key, value.encode(), tags=[n.t])
            assert values() == {value}
            witnesses = [Witness(node) for node in rig.nodes]
            eventually(lambda: is_near(values, *witnesses))

        write_and_copy("first")
        writer.invalidate_tag(n.t)
        assert values() == {""}
        write_and_copy("second")
        rig.form(1, *flags)
        write_and_copy("third")
        rig.nodes[2].stop()
        rig.settle()
        writer.invalidate_tag(n.t)
        assert values() == {""}
        client.close()
    finally:
        rig.close()
