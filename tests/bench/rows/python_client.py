"""The Python client beside redis-py with hiredis: gets and cached hits.

Both run in this process and take turns, each against its own server.
"""

import asyncio
import statistics
import time
from argparse import Namespace
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing

import redis
import redis.asyncio
from harness.figures import Figure
from harness.processes import BenchError, Server
from redis.utils import HIREDIS_AVAILABLE

import depcache

ROWS = ["python-get", "python-cached", "python-asyncio"]

_VALUE = b"v" * 100
_CONCURRENT = 64
_TURNS_IN_A_RUN = 10

# Makes some calls, checks their answers, and says how many it made.
Work = Callable[[], int]


def _microseconds(work: Work, seconds: float) -> tuple[float, float]:
    """The CPU time and the elapsed time of one call."""
    calls, cpu, start = 0, time.process_time(), time.perf_counter()
    while not calls or time.perf_counter() - start < seconds:
        calls += work()
    elapsed = time.perf_counter() - start
    return (time.process_time() - cpu) / calls * 1e6, elapsed / calls * 1e6


def _compare(
    name: str,
    ours: Work,
    peer: Work,
    against: str,
    targets: list[str],
    options: Namespace,
) -> Iterator[Figure]:
    ours(), peer()  # Connects.
    seconds = options.seconds / _TURNS_IN_A_RUN
    turns = [
        (_microseconds(ours, seconds), _microseconds(peer, seconds))
        for _ in range(options.runs * _TURNS_IN_A_RUN)
    ]
    for i, what in enumerate(["client CPU", "elapsed time"]):
        ratios = [mine[i] / theirs[i] for mine, theirs in turns]
        yield Figure(
            f"Python, {name}: {what} per call",
            statistics.median(mine[i] for mine, _ in turns),
            "µs",
            statistics.median(theirs[i] for _, theirs in turns),
            against,
            targets[i],
            (min(ratios), max(ratios)),
        )


def _one_by_one(call: Callable[[], object], expected: object) -> Work:
    def work() -> int:
        for _ in range(20):
            if call() != expected:
                raise BenchError("a get gave a wrong answer")
        return 20

    return work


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
        yield from _compare(
            f"{_CONCURRENT} concurrent asyncio gets",
            _together(loop, ours.get_value),
            _together(loop, peer.get),
            "redis.asyncio",
            ["<=0.5", ""],
            options,
        )
        loop.run_until_complete(peer.aclose())
        loop.run_until_complete(loop.shutdown_asyncgens())


def measure(options: Namespace) -> Iterator[Figure]:
    if not HIREDIS_AVAILABLE:
        raise BenchError("redis-py does not find hiredis")
    with (
        closing(Server("depcached", options)) as server,
        closing(Server("redis", options)) as redis_server,
        depcache.Client(address := f"127.0.0.1:{server.port('grpc')}") as cache,
        redis.Redis("127.0.0.1", redis_port := redis_server.port("redis")) as peer,
    ):
        cache.set("key", _VALUE)
        peer.set("key", _VALUE)
        peer_get = _one_by_one(lambda: peer.get("key"), _VALUE)
        if "python-get" in options.only:
            get = _one_by_one(lambda: cache.get("key").value, _VALUE)
            yield from _compare(
                "a lone get", get, peer_get, "redis-py", ["<=1.5"] * 2, options
            )
        if "python-cached" in options.only:
            # A second load would give another answer.
            loads = [_VALUE.decode(), "again"]
            profile = cache.cached(name="profile")(lambda user: loads.pop(0))
            hit = _one_by_one(lambda: profile(7), _VALUE.decode())
            yield from _compare(
                "a cached hit", hit, peer_get, "redis-py's get", ["<=2"] * 2, options
            )
        if "python-asyncio" in options.only:
            yield from _asyncio_row(address, redis_port, options)
