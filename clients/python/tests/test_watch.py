"""Watches, beyond the scenarios that all languages share in tests/clients."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import run_python
from server_fixtures import eventually

from depcache import Client, _watch, proto


def names_in(response):
    return [each.name for each in response.invalidations]


def test_a_watch_is_an_iterator_that_ends_when_it_is_closed(cache):
    with cache.watch() as watch:
        assert next(watch) == proto.WatchResponse()
        cache.invalidate_tag("t")
        assert names_in(next(watch)) == ["t"]
    assert list(watch) == []


def test_a_wait_that_is_cancelled_misses_nothing(aio):
    async def main():
        async with aio.watch() as watch:
            await anext(watch)
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(anext(watch), 0.05)
            await aio.invalidate_tag("t")
            return await anext(watch)

    response = asyncio.run(main())
    assert (names_in(response), response.missed) == (["t"], False)


def test_a_watch_gives_up_a_silent_connection(server, monkeypatch, caplog):
    monkeypatch.setattr(_watch, "_QUIET_SECONDS", 0.05)
    with (
        ThreadPoolExecutor() as pool,
        Client(server.address, timeout=0.5) as cache,
        cache.watch() as watch,
    ):
        next(watch)
        caplog.clear()
        server.freeze()
        response = pool.submit(next, watch)
        eventually(lambda: "a watch is waiting" in caplog.text)
        server.thaw()
        assert response.result(20).missed


def test_a_child_takes_no_message_from_its_parent(server):
    run_python(
        """
        import os, sys, depcache
        cache = depcache.Client(sys.argv[1], timeout=20)
        watch = cache.watch()
        next(watch)
        cache.invalidate_tag("t")
        if (child := os.fork()) == 0:
            sys.exit(not next(watch).missed)
        assert os.waitpid(child, 0)[1] == 0
        assert next(watch).invalidations[0].name == "t"
        """,
        server.address,
    )
