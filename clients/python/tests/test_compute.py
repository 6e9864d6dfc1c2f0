import asyncio
import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from server_fixtures import eventually

from depcache import BYTES, CacheError, Client, RecursiveFillError, proto, untracked


def never():
    raise AssertionError("the loader ran")


def is_absent_and_free(cache, key):
    return cache.get(key, lease=60).lease_granted


def test_many_callers_run_one_loader(cache):
    runs = []

    def load():
        runs.append(1)
        eventually(lambda: cache.get_stats().misses >= 8)
        return {"a": [1, None]}

    with ThreadPoolExecutor(8) as pool:
        values = list(pool.map(lambda _: cache.get_or_compute("k", load), range(8)))
    assert (values, runs) == ([{"a": [1, None]}] * 8, [1])


def test_nested_fills_and_reads_become_dependencies(cache):
    for key in "abc":
        cache.set(key, b"")

    def page():
        cache.get("a")
        cache.batch_get(["b", "page"])
        with untracked():
            cache.get("c")
        return cache.get_or_compute("part", lambda: b"p", ["t"], codec=BYTES)

    assert cache.get_or_compute("page", page, codec=BYTES) == b"p"
    assert {r.key for r in cache.inspect("page").dependencies.listed} == {
        "a",
        "b",
        "part",
    }
    cache.invalidate_tag("t")
    assert not cache.get("page").found


def refused_fill(cache):
    cache.get_or_compute("in", lambda: cache.invalidate_tag("t"), ["t"])


def miss(cache):
    cache.get("nothing")


def stale_read(cache):
    cache.set("in", b"", tags=["t"])
    cache.invalidate_tag("t", grace=60)
    assert cache.get("in", max_staleness=60).stale


def failed_read(cache):
    with contextlib.suppress(CacheError):
        cache.get("")


def failed_loader(cache):
    with contextlib.suppress(AssertionError):
        cache.get_or_compute("in", never)


def two_versions(cache):
    for value in (b"1", b"2"):
        cache.set("in", value)
        cache.get("in")


@pytest.mark.parametrize(
    "trouble",
    [refused_fill, miss, stale_read, failed_read, failed_loader, two_versions],
)
def test_a_doubtful_input_keeps_all_enclosing_fills_out(cache, trouble):
    def middle():
        trouble(cache)
        return 1

    assert cache.get_or_compute("out", lambda: cache.get_or_compute("mid", middle)) == 1
    assert is_absent_and_free(cache, "mid")
    assert is_absent_and_free(cache, "out")


def test_a_failed_loader_or_codec_gives_the_lease_up(cache):
    with pytest.raises(ZeroDivisionError):
        cache.get_or_compute("a", lambda: 1 / 0)
    with pytest.raises(TypeError, match="JSON would change"):
        cache.get_or_compute("b", lambda: {1: 2})
    with pytest.raises(RecursiveFillError):
        cache.get_or_compute("c", lambda: cache.get_or_compute("c", never))
    assert all(is_absent_and_free(cache, key) for key in "abc")


def test_a_waiter_takes_the_stale_value_and_the_holder_refreshes_it(cache):
    cache.get_or_compute("k", lambda: "old", ["t"])
    cache.invalidate_tag("t", grace=60)
    held = cache.get("k", max_staleness=60, lease=60)
    assert cache.get_or_compute("k", never, max_staleness=60) == "old"
    cache.release_lease("k", held.fill_token)
    assert cache.get_or_compute("k", lambda: "new", max_staleness=60) == "new"


def test_the_wait_for_a_lease_is_bounded(server, cache):
    cache.get("k", lease=600)
    with Client(server.address, max_wait=0.05) as impatient:
        assert impatient.get_or_compute("k", lambda: 1) == 1
    assert cache.get("k").value == b"1"


def test_an_outage_calls_the_loader_but_a_mistake_is_raised(server, cache):
    with pytest.raises(CacheError):
        cache.get_or_compute("", never)
    server.freeze()
    assert cache.get_or_compute("slow", lambda: 1, timeout=0.05) == 1
    server.thaw()
    # The lease that was granted too late is given back.
    eventually(lambda: cache.get_stats().misses)
    eventually(lambda: not cache.inspect("slow").leased)
    assert cache.get_or_compute("during", server.kill) is None
    assert cache.get_or_compute("after", lambda: 2) == 2


def test_tasks_are_tracked_apart_and_cancelling_frees_the_lease(cache, aio):
    async def page(name):
        async def load():
            await asyncio.gather(aio.get(f"{name}1"), aio.get(f"{name}2"))

        await aio.get_or_compute(name, load)

    async def main():
        await asyncio.gather(page("a"), page("b"))

        async def cancel_self():
            task.cancel()
            await asyncio.sleep(60)

        task = asyncio.create_task(aio.get_or_compute("c", cancel_self))
        with pytest.raises(asyncio.CancelledError):
            await task

    for key in ("a1", "a2", "b1", "b2"):
        cache.set(key, b"")
    asyncio.run(main())
    assert {r.key for r in cache.inspect("a").dependencies.listed} == {"a1", "a2"}
    eventually(lambda: cache.get_stats().leases == 0)


def test_a_loader_of_many_that_reads_one_of_its_keys_stores_nothing(cache):
    def load(missing):
        cache.set("a", b"theirs")
        return {"b": cache.get("a").value}

    assert cache.get_or_compute_many(["a", "b"], load, codec=BYTES) == {"b": b"theirs"}
    assert not cache.get("b").found


def test_a_task_that_outlives_an_inner_loader_reads_for_the_outer_one(cache, aio):
    async def outer():
        inner_ended, tasks = asyncio.Event(), []

        async def read_later():
            await inner_ended.wait()
            return (await aio.get("price")).value

        async def inner():
            tasks.append(asyncio.create_task(read_later()))

        await aio.get_or_compute("inner", inner)
        inner_ended.set()
        return await tasks[0]

    cache.set("price", b"42")
    assert asyncio.run(aio.get_or_compute("outer", outer, codec=BYTES)) == b"42"
    assert cache.get("outer").found
    cache.delete("price")
    assert not cache.get("outer").found


READS = {
    "get": lambda aio: aio.get("row"),
    "get_value": lambda aio: aio.get_value("row"),
    "batch_get": lambda aio: aio.batch_get(["row"]),
    "batch": lambda aio: aio.batch([proto.Operation(get={"key": "row"})]),
    "get_or_compute": lambda aio: aio.get_or_compute("row", never),
    "get_or_compute_many": lambda aio: aio.get_or_compute_many(["row"], never),
}


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize("waits", [True, False])
def test_a_loader_that_leaves_a_read_running_stores_nothing(cache, aio, read, waits):
    tasks = []

    async def load():
        tasks.append(asyncio.create_task(READS[read](aio)))
        await (tasks[0] if waits else asyncio.sleep(0))
        return "page"

    async def main():
        assert await aio.get_or_compute("page", load) == "page"
        await tasks[0]

    cache.set("row", b"1")
    asyncio.run(main())
    assert cache.get("page").found == waits


def test_a_lease_with_a_token_that_came_too_late_is_taken_anew(server, cache):
    cache.get("k")
    server.freeze()
    with ThreadPoolExecutor() as pool:
        read = pool.submit(cache.get, "k", lease=600, source_age=0)
        time.sleep(0.3)
        server.thaw()
    assert read.result().lease_granted
    assert cache.get_stats().misses > 2
