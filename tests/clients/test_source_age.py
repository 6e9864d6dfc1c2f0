"""Data from before an invalidation is not stored, however late the server is asked."""

import itertools
import time

import pytest
from server_fixtures import eventually

pytestmark = pytest.mark.new_server

# Longer than a `source_age_ms` of 50 and a client's margin together.
DELAY_SECONDS = 0.8


@pytest.fixture(autouse=True)
def _old_enough(witness):
    """A server refuses every fill that is dated before its start."""
    eventually(lambda: witness.get_stats().uptime.seconds > 3)


# Each of these begins a fill, and returns the function that ends it.


def fill_by_hand(client, call, key, tags):
    def finish():
        # A client that has no good token may give an error, or none.
        if call.code() == "UNAVAILABLE":
            return
        [read] = call.result() if "keys" in call.command else [call.result()]
        if read["fill_token"]:
            client.set(key=key, value="v", tags=tags, fill_token=read["fill_token"])

    return finish


def get(client, key, tags, **options):
    return fill_by_hand(client, client.start("get", key=key, **options), key, tags)


def batch_get(client, key, tags, **options):
    call = client.start("batch_get", keys=[key], **options)
    return fill_by_hand(client, call, key, tags)


def compute_one(client, key, tags, **options):
    call = client.start("get_or_compute", key=key, tags=tags, **options)
    return lambda: call.loader().finish("v")


def compute_many(client, key, tags, **options):
    call = client.start("get_or_compute_many", keys=[key], tags=tags, **options)
    return lambda: call.loader().finish({key: "v"})


FILLS = [get, batch_get, compute_one, compute_many]


@pytest.mark.parametrize("fill", FILLS)
def test_source_age_refuses_data_from_before_an_invalidation(client, witness, n, fill):
    keys = (f"{n.prefix}{i}" for i in itertools.count())

    def is_stored(tag):
        key = next(keys)
        fill(client, key, [tag], source_age_ms=3000)()
        return witness.get(key).found

    eventually(lambda: is_stored(n.untouched))
    witness.invalidate_tag(n.t)
    assert not is_stored(n.t)


@pytest.mark.parametrize("retried", [False, True], ids=["slow", "retried"])
@pytest.mark.parametrize("fill", FILLS)
def test_an_invalidation_while_the_read_is_on_its_way_counts(
    client, relay, witness, n, fill, retried
):
    relay.hold_at(n.k)
    if retried:
        relay.lose_answer(n.k)
    finish = fill(client, n.k, [n.t], source_age_ms=50)
    eventually(lambda: relay.count(n.k))
    witness.invalidate_tag(n.t)
    time.sleep(DELAY_SECONDS)
    relay.heal()
    finish()
    assert not witness.get(n.k).found


def test_the_source_ages_while_a_caller_waits_for_a_lease(client, relay, witness, n):
    token = witness.get(n.k, lease=600).fill_token
    finish = compute_one(client, n.k, [n.t], source_age_ms=50)
    eventually(lambda: relay.count(n.k))
    witness.invalidate_tag(n.t)
    time.sleep(DELAY_SECONDS)
    witness.release_lease(n.k, token)
    assert finish() == "v"
    assert not witness.get(n.k).found


@pytest.mark.parametrize("fill", [compute_one, compute_many])
def test_the_source_ages_while_an_outer_loader_runs(client, witness, n, fill):
    outer = client.load(n.outer, source_age_ms=50)
    witness.invalidate_tag(n.t)
    time.sleep(DELAY_SECONDS)
    fill(outer.inside, n.inner, [n.t])()
    assert outer.finish("v") == "v"
    assert not witness.get(n.inner).found
    assert not witness.get(n.outer).found
