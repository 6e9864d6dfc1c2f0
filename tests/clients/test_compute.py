"""get_or_compute and get_or_compute_many, with one caller at a time."""

import pytest
from server_fixtures import eventually


def warned_about(driver, key):
    return driver.wait(lambda: any(key in text for text in driver.warnings), 5)


def test_a_miss_is_loaded_once_and_stored_with_its_tags_and_ttl(client, witness, n):
    call = client.load(n.k, tags=[n.t], ttl_ms=100_000)
    assert (call.finish("v"), call.loads) == ("v", [[n.k]])
    assert client.get_or_compute(key=n.k) == "v"
    item = witness.inspect(n.k)
    assert list(item.tags) == [n.t] and 60 < item.time_left.seconds <= 100


def test_a_value_loaded_before_an_invalidation_is_returned_but_not_stored(
    client, witness, n
):
    call = client.load(n.k, tags=[n.t])
    witness.invalidate_tag(n.t)
    assert call.finish("old") == "old"
    assert not witness.get(n.k).found


def test_a_loaders_error_reaches_the_caller_and_ends_the_lease(client, witness, n):
    call = client.load(n.k)
    assert witness.inspect(n.k).leased
    call.fail()
    assert call.code() == "LOADER"
    eventually(lambda: not witness.inspect(n.k).leased, 2)
    assert client.load(n.k).finish("v") == "v"
    assert witness.get(n.k).value == b"v"


def test_a_bad_key_is_an_error_and_no_outage(client):
    assert client.start("get_or_compute", key="").code() in {
        "INVALID_ARGUMENT",
        "OTHER",
    }


def test_an_outage_during_the_load_does_not_lose_the_value(client, relay, n):
    call = client.load(n.k, timeout_ms=1000)
    relay.cut()
    assert call.finish("v") == "v"


def test_bytes_that_do_not_decode_are_a_miss(client, driver, witness, n):
    witness.set(n.k, b"!from another release")
    assert client.load(n.k).finish("v") == "v"
    assert witness.get(n.k).value == b"v"
    assert warned_about(driver, n.k)


def test_the_load_that_replaces_such_bytes_is_guarded_too(client, witness, n):
    witness.set(n.k, b"!from another release")
    call = client.load(n.k, tags=[n.t])
    witness.invalidate_tag(n.t)
    assert call.finish("old") == "old"
    assert witness.get(n.k).value != b"old"


@pytest.mark.parametrize("mebibytes", [17, 65], ids=["for the server", "for gRPC"])
def test_a_value_that_is_too_large_is_returned(client, driver, witness, n, mebibytes):
    assert client.load(n.k).finish("x", repeat=mebibytes << 20) == mebibytes << 20
    assert warned_about(driver, n.k)
    eventually(lambda: not witness.inspect(n.k).leased, 2)
    assert not client.get(key=n.k)["found"]


def test_a_value_with_too_many_tags_is_returned(client, driver, n):
    call = client.load(n.k)
    call.inside.add_tags(tags=n.many(257))
    assert call.finish("v") == "v"
    assert warned_about(driver, n.k)
    assert not client.get(key=n.k)["found"]


def test_a_loader_adds_tags_to_its_own_fill(client, witness, n):
    outer = client.load(n.outer, tags=[n.a])
    inner = outer.inside.load(n.inner)
    inner.inside.add_tags(tags=[n.c])
    inner.finish("v")
    outer.inside.add_tags(tags=[n.b, n.a])
    outer.finish("v")
    assert list(witness.inspect(n.outer).tags) == [n.a, n.b]
    assert list(witness.inspect(n.inner).tags) == [n.c]


def test_an_added_tag_is_guarded_since_the_miss(client, witness, n):
    call = client.load(n.k)
    witness.invalidate_tag(n.t)
    call.inside.add_tags(tags=[n.t])
    assert call.finish("old") == "old"
    assert not witness.get(n.k).found


def test_many_keys_take_one_read_one_load_and_one_write(client, relay, witness, n):
    hits, misses = [n.a, n.b], n.many(20)
    for key in hits:
        witness.set(key, b"cached")
    keys = [*misses, *hits, misses[0]]
    call = client.start("get_or_compute_many", keys=keys, tags=[n.t], ttl_ms=100_000)
    loaded = {key: f"for {key}" for key in misses}
    expected = {**loaded, **dict.fromkeys(hits, "cached")}
    assert call.loader().finish(loaded) == expected
    assert call.loads == [misses]
    assert relay.count(n.prefix) == 2
    assert client.get_or_compute_many(keys=keys) == expected
    item = witness.inspect(misses[-1])
    assert list(item.tags) == [n.t] and 60 < item.time_left.seconds <= 100


def test_no_keys_need_no_loader(client):
    assert client.get_or_compute_many(keys=[]) == {}


def test_each_of_many_keys_has_its_own_fate(client, witness, n):
    witness.set(n.garbled, b"!from another release")
    keys = [n.good, n.garbled, n.changed, n.unknown]
    call = client.start("get_or_compute_many", keys=keys).loader()
    assert sorted(call.loads[0]) == sorted(keys)
    witness.set(n.changed, b"newer")
    call.inside.add_tags(tags=[n.t])
    loaded = dict.fromkeys(keys[:3], "v")
    assert call.finish(loaded) == loaded
    values = [read.value if read.found else None for read in witness.batch_get(keys)]
    assert values == [b"v", b"v", b"newer", None]
    assert list(witness.inspect(n.good).tags) == [n.t]


def test_an_error_of_the_loader_of_many_reaches_the_caller(client, n):
    call = client.start("get_or_compute_many", keys=[n.k]).loader()
    call.fail()
    assert call.code() == "LOADER"
