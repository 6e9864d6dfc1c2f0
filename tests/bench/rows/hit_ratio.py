"""Hit ratios on each trace, beside exact LRU and memcached.

One memcached client replays the trace as get-or-set on both servers.
"""

import time
from argparse import Namespace
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import closing

from harness.figures import Figure
from harness.processes import BenchError, Server
from harness.traces import each_trace
from pymemcache import Client, MemcacheServerError

_CAPACITIES = (2500, 10_000)
# Small values keep the runs against LRU short.
_LRU_BYTES_PER_ITEM = 256
# memcached needs enough of its 1 MiB pages for their rounding not to matter.
_SHARED_MEBIBYTES = 20
_BYTES_AROUND_VALUE = 72
_WINDOWS_PER_COUNT = 50


def _value_bytes(capacity: int, memory: int) -> int:
    """The size at which about `capacity` items fill `memory`."""
    return memory // capacity - _BYTES_AROUND_VALUE


def _lru_percent(trace: Sequence[int], capacity: int) -> float:
    held: OrderedDict[int, None] = OrderedDict()
    hits = 0
    for key in trace:
        hits += key in held
        held[key] = None
        held.move_to_end(key)
        if len(held) > capacity:
            held.popitem(last=False)
    return 100 * hits / len(trace)


def _windows(trace: Sequence[int], size: int) -> Iterator[list[int]]:
    """A key's repeats in a window wait for the next, so its fill lands first."""
    repeats: list[int] = []
    for first in range(0, len(trace), size):
        reads, repeats, seen = repeats, [], set()
        for key in trace[first : first + size]:
            (repeats if key in seen else reads).append(key)
            seen.add(key)
        yield reads
    yield repeats


def _fill(client: Client, values: dict[bytes, bytes]) -> None:
    """memcached refuses a store while its LRU thread is behind with making room.

    That is not its eviction policy, so the store is tried again.
    """
    deadline = time.monotonic() + 10
    while True:
        try:
            if refused := client.set_many(values, noreply=False):
                raise BenchError(f"{refused[0]!r} was not stored")
            return
        except MemcacheServerError as error:
            if "out of memory" not in str(error) or time.monotonic() > deadline:
                raise BenchError(f"a store was refused: {error}") from None


def _get_or_set(
    program: str, options: Namespace, trace: Sequence[int], capacity: int, memory: int
) -> tuple[float, int]:
    """The hit percentage, and the most items seen held, which favours LRU."""
    size = _value_bytes(capacity, memory)
    misses = items = 0
    with (
        closing(Server(program, options, timed=False, memory=memory)) as server,
        closing(server.memcached_client()) as client,
    ):
        for turn, window in enumerate(_windows(trace, capacity // 25), 1):
            keys = [b"item:%012d" % key for key in window]
            found = client.get_many(keys)
            for key, value in found.items():
                if value != key.ljust(size):
                    raise BenchError(f"{key!r} has the wrong value in {program}")
            missed = [key for key in keys if key not in found]
            misses += len(missed)
            _fill(client, {key: key.ljust(size) for key in missed})
            if turn % _WINDOWS_PER_COUNT == 0:
                items = max(items, server.items())
        return 100 * (len(trace) - misses) / len(trace), max(items, server.items())


def measure(options: Namespace) -> Iterator[Figure]:
    for name, trace in each_trace(options):
        for capacity in _CAPACITIES:
            memory = max(capacity * _LRU_BYTES_PER_ITEM, 2**20)
            ours, items = _get_or_set("depcached", options, trace, capacity, memory)
            work = f"{name}: hit ratio at {items:,} items"
            yield Figure(
                work, ours, "%", _lru_percent(trace, items), "exact LRU", ">=1"
            )

        sizes = max(_CAPACITIES), _SHARED_MEBIBYTES * 2**20
        ours, items = _get_or_set("depcached", options, trace, *sizes)
        peer, peer_items = _get_or_set("memcached", options, trace, *sizes)
        where = f"in {_SHARED_MEBIBYTES} MiB, {_value_bytes(*sizes)}-byte values"
        yield Figure(f"{name}: hit ratio {where}", ours, "%", peer, "memcached", ">=1")
        yield Figure(
            f"{name}: items held {where}", items, "items", peer_items, "memcached"
        )
