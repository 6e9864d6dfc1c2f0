"""Outages, beyond the scenarios that all languages share in tests/clients."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from grpc import StatusCode
from helpers import code_of
from server_fixtures import eventually

from depcache import AsyncClient, CacheError, Client, proto
from depcache._backlog import Backlog, request_for


def test_a_frozen_server_costs_a_page_of_nested_loaders_one_timeout(server):
    def page(depth):
        return depth and cache.get_or_compute(str(depth), lambda: page(depth - 1) + 1)

    with Client(server.address) as cache:
        cache.get("k", timeout=20)
        server.freeze()
        began = time.monotonic()
        assert [page(3) for _ in range(5)] == [3] * 5
        assert time.monotonic() - began < 4


def stop_with_a_tagged_item(server, cache):
    cache.set("k", b"v", tags=["t"])
    cache.set("spared", b"v")
    server.process.terminate()
    server.process.wait()


def assert_that_only_it_is_gone(server, client):
    server.start()
    eventually(lambda: code_of(client.get, "spared") == StatusCode.OK)
    assert [read.found for read in client.batch_get(["k", "spared"])] == [False, True]


def test_an_invalidation_in_a_batch_is_kept_too(server, cache):
    stop_with_a_tagged_item(server, cache)
    operation = proto.Operation(invalidate_tag={"tags": ["t"]})
    assert code_of(cache.batch, [operation]) == StatusCode.UNAVAILABLE
    assert_that_only_it_is_gone(server, cache)


def test_a_cancelled_invalidation_is_kept_after_its_loop_has_ended(server, cache, aio):
    stop_with_a_tagged_item(server, cache)
    with pytest.raises(asyncio.TimeoutError):
        asyncio.run(asyncio.wait_for(aio.invalidate_tag("t"), 0.1))
    server.start()
    eventually(lambda: not cache.get("k").found)
    assert cache.get("spared").found


def test_a_kept_grace_period_ends_no_later_than_it_would_have():
    backlog = Backlog()
    backlog.keep(proto.InvalidateTagRequest(tags=["hard"]))
    backlog.keep(
        proto.InvalidateTagRequest(tags=["hard", "soft"], grace={"seconds": 60})
    )
    hard, soft = map(request_for, backlog.groups())
    assert (hard.tags, hard.HasField("grace")) == (["hard"], False)
    assert soft.tags == ["soft"] and 0 < soft.grace.seconds < 60


def test_a_name_that_fails_again_while_it_is_sent_stays_kept():
    backlog = Backlog()
    backlog.keep(proto.InvalidateTagRequest(tags=["again", "once"]))
    [group] = backlog.groups()
    backlog.keep(proto.InvalidateTagRequest(tags=["again"]))
    backlog.forget(group)
    assert [request_for(each).tags for each in backlog.groups()] == [["again"]]


def test_closing_says_which_invalidations_are_lost(server, cache, caplog):
    server.kill()
    code_of(cache.invalidate_tag, "a", "b", timeout=0.05)
    cache.close()
    assert "2 invalidations are lost" in caplog.text


def test_closing_fails_the_calls_in_progress(server, cache):
    async def close_during_a_call():
        async with AsyncClient(server.address, timeout=600) as aio:
            call = asyncio.ensure_future(aio.set("k", b""))
            await asyncio.sleep(0.1)
        await asyncio.wait_for(call, 20)

    cache.get("k")
    server.freeze()
    with ThreadPoolExecutor() as pool:
        call = pool.submit(cache.set, "k", b"", timeout=600)
        time.sleep(0.2)
        cache.close()
        assert isinstance(call.exception(20), CacheError | RuntimeError)
    with pytest.raises((CacheError, RuntimeError)):
        asyncio.run(close_during_a_call())
