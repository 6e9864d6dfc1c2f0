"""A hit in the Python client's near cache, beside a redis-py get."""

import asyncio
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing

import redis
from harness.contest import ELAPSED
from harness.figures import Figure
from harness.in_process import CLIENT_CPU, Work, compare, one_by_one
from harness.processes import BenchError, Server

import depcache

_TEXT = "v" * 98
# As JSON, so that get_or_compute has to decode it.
_VALUE = f'"{_TEXT}"'.encode()
_NEAR_BYTES = 1 << 20
_WARM_UP_SECONDS = 10
_TARGETS = {CLIENT_CPU: "<=0.1", ELAPSED: "<=0.1"}


def _awaited(loop: asyncio.AbstractEventLoop, cache: depcache.AsyncClient) -> Work:
    async def reader() -> int:
        for _ in range(500):
            if (await cache.get("key")).value != _VALUE:
                raise BenchError("a get gave a wrong answer")
        return 500

    return lambda: loop.run_until_complete(reader())


def _await_copy(cache: depcache.Client | depcache.AsyncClient, work: Work) -> None:
    deadline = time.monotonic() + _WARM_UP_SECONDS
    while work() and not cache.near_stats().hits:
        if time.monotonic() > deadline:
            raise BenchError("the server grants no holds")


def measure(options: Namespace) -> Iterator[Figure]:
    with (
        closing(Server("depcached", options, flags=["--near-timeout=10s"])) as server,
        closing(Server("redis", options)) as redis_server,
        redis.Redis("127.0.0.1", redis_server.port("redis")) as peer,
        closing(asyncio.new_event_loop()) as loop,
        depcache.Client(
            address := f"127.0.0.1:{server.port('grpc')}", near_bytes=_NEAR_BYTES
        ) as cache,
        closing(depcache.AsyncClient(address, near_bytes=_NEAR_BYTES)) as aio,
    ):
        cache.set("key", _VALUE)
        peer.set("key", _VALUE)
        peer_get = one_by_one(lambda: peer.get("key"), _VALUE)
        get = one_by_one(lambda: cache.get("key").value, _VALUE)
        compute = one_by_one(lambda: cache.get_or_compute("key", str), _TEXT)
        for name, client, work in [
            ("a near hit", cache, get),
            ("a near hit of get_or_compute", cache, compute),
            ("a near hit in asyncio", aio, _awaited(loop, aio)),
        ]:
            _await_copy(client, work)
            yield from compare(
                name, work, peer_get, "redis-py's get", _TARGETS, options
            )
        loop.run_until_complete(loop.shutdown_asyncgens())
