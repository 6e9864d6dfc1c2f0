"""The Python client beside redis-py with hiredis: gets and cached hits.

Both run in this process and take turns, each against its own server.
"""

import asyncio
from argparse import Namespace
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing

import redis
import redis.asyncio
from harness.contest import ELAPSED
from harness.figures import Figure
from harness.in_process import CLIENT_CPU, Work, compare, one_by_one
from harness.processes import BenchError, Server

import depcache

ROWS = ["python-get", "python-cached", "python-asyncio"]

_VALUE = b"v" * 100
_CONCURRENT = 64


def _both(target: str) -> dict[str, str]:
    return {CLIENT_CPU: target, ELAPSED: target}


def _together(
    loop: asyncio.AbstractEventLoop, call: Callable[[str], Awaitable[object]]
) -> Work:
    async def reader() -> None:
        for _ in range(5):
            if await call("key") != _VALUE:
                raise BenchError("a get gave a wrong answer")

    async def readers() -> int:
        await asyncio.gather(*(reader() for _ in range(_CONCURRENT)))
        return 5 * _CONCURRENT

    return lambda: loop.run_until_complete(readers())


def _asyncio_row(address: str, redis_port: int, options: Namespace) -> Iterator[Figure]:
    with (
        closing(asyncio.new_event_loop()) as loop,
        closing(depcache.AsyncClient(address)) as ours,
    ):
        peer = redis.asyncio.Redis(host="127.0.0.1", port=redis_port)
        yield from compare(
            f"{_CONCURRENT} concurrent asyncio gets",
            _together(loop, ours.get_value),
            _together(loop, peer.get),
            "redis.asyncio",
            {CLIENT_CPU: "<=0.5", ELAPSED: ""},
            options,
        )
        loop.run_until_complete(peer.aclose())
        loop.run_until_complete(loop.shutdown_asyncgens())


def measure(options: Namespace) -> Iterator[Figure]:
    with (
        closing(Server("depcached", options)) as server,
        closing(Server("redis", options)) as redis_server,
        depcache.Client(address := f"127.0.0.1:{server.port('grpc')}") as cache,
        redis.Redis("127.0.0.1", redis_port := redis_server.port("redis")) as peer,
    ):
        cache.set("key", _VALUE)
        peer.set("key", _VALUE)
        peer_get = one_by_one(lambda: peer.get("key"), _VALUE)
        if "python-get" in options.only:
            get = one_by_one(lambda: cache.get("key").value, _VALUE)
            yield from compare(
                "a lone get", get, peer_get, "redis-py", _both("<=1.5"), options
            )
        if "python-cached" in options.only:
            # A second load would give another answer.
            loads = [_VALUE.decode(), "again"]
            profile = cache.cached(name="profile")(lambda user: loads.pop(0))
            hit = one_by_one(lambda: profile(7), _VALUE.decode())
            yield from compare(
                "a cached hit", hit, peer_get, "redis-py's get", _both("<=2"), options
            )
        if "python-asyncio" in options.only:
            yield from _asyncio_row(address, redis_port, options)
