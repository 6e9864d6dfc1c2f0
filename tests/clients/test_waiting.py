"""Callers of get_or_compute that want the same key at the same time."""

import time

import pytest
from server_fixtures import eventually

# A waiter that is not let go by the right event hangs, and fails its test.
FOR_EVER_MS = 600_000


def start_waiters(client, relay, key, count):
    asked = relay.count(key)
    calls = [client.start("get_or_compute", key=key) for _ in range(count)]
    eventually(lambda: relay.count(key) >= asked + 2)
    return calls


def loading(calls):
    return [call for call in calls if call.loading]


def test_many_callers_share_one_load(new_client, relay, n):
    client = new_client(lease_ms=FOR_EVER_MS)
    holder = client.load(n.k)
    waiters = start_waiters(client, relay, n.k, 20)
    holder.finish("v")
    assert [call.result() for call in waiters] == ["v"] * 20


def test_a_caller_never_joins_a_load_that_began_before_it(client, relay, witness, n):
    first = client.load(n.k, tags=[n.t])
    witness.invalidate_tag(n.t)
    [second] = start_waiters(client, relay, n.k, 1)
    assert first.finish("old") == "old"
    assert second.loader().finish("new") == "new"


def test_a_stale_value_is_served_while_another_caller_loads(client, witness, n):
    witness.set(n.k, b"old", tags=[n.t])
    witness.invalidate_tag(n.t, grace=60)
    holder = client.load(n.k, max_staleness_ms=60_000)
    assert client.get_or_compute(key=n.k, max_staleness_ms=60_000) == "old"
    assert holder.finish("new") == "new"
    assert witness.get(n.k).value == b"new"


def test_a_waiter_loads_for_itself_after_max_wait(new_client, witness, n):
    assert witness.get(n.k, lease=600).lease_granted
    start = time.monotonic()
    call = new_client(max_wait_ms=300).load(n.k)
    assert 0.25 < time.monotonic() - start < 5
    assert call.finish("v") == "v"


@pytest.mark.new_server
def test_a_loader_that_outlasts_its_lease_runs_once(new_client, driver, relay, n):
    holder = new_client(lease_ms=1200).load(n.k)
    [waiter] = start_waiters(new_client(max_wait_ms=FOR_EVER_MS), relay, n.k, 1)
    assert not driver.wait(lambda: waiter.loading, 2.8)
    assert (holder.finish("v"), waiter.result()) == ("v", "v")
    sent = relay.count(n.k)
    time.sleep(0.7)
    assert relay.count(n.k) <= sent + 1, "the lease is still being extended"


def test_a_loader_that_cannot_extend_its_lease_still_stores(new_client, witness, n):
    call = new_client(lease_ms=1).load(n.k)
    time.sleep(0.1)
    assert call.finish("v") == "v"
    assert witness.get(n.k).value == b"v"


def test_one_waiter_takes_over_from_a_killed_holder(
    start_driver, client, driver, relay, n
):
    doomed = start_driver()
    doomed.open(relay.address, timeout_ms=20_000).load(n.k)
    doomed.kill()
    waiters = [client.start("get_or_compute", key=n.k) for _ in range(20)]
    # About 3 s, where the waiters' own limit is 10 s.
    assert driver.wait(lambda: loading(waiters), 6)
    time.sleep(0.3)
    [heir] = loading(waiters)
    heir.finish("v")
    assert [call.result() for call in waiters] == ["v"] * 20


def fail(call, n):
    call.fail()
    assert call.code() == "LOADER"


def add_too_many_tags(call, n):
    call.inside.add_tags(tags=n.many(257))
    assert call.finish("v") == "v"


def read_a_miss(call, n):
    call.inside.get(key=n.absent)
    assert call.finish("v") == "v"


@pytest.mark.new_server
@pytest.mark.parametrize("end", [fail, add_too_many_tags, read_a_miss])
def test_waiters_do_not_queue_up_for_a_fill_that_will_not_come(
    new_client, driver, relay, n, end
):
    client = new_client(max_wait_ms=FOR_EVER_MS)
    holder = client.load(n.k)
    waiters = start_waiters(client, relay, n.k, 19)
    end(holder, n)
    # The second of the three loader times may go to a single waiter.
    assert driver.wait(lambda: loading(waiters))
    if not driver.wait(lambda: loading(waiters) == waiters, 1):
        for call in loading(waiters):
            end(call, n)
            waiters.remove(call)
    assert driver.wait(lambda: loading(waiters) == waiters, 10)
    for call in waiters:
        end(call, n)
