"""Resident memory, per item and of the whole process, beside memcached and Redis."""

import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise

from harness.figures import Figure
from harness.processes import BenchError, Load, Server, Side

ROWS = ["footprint-untagged", "footprint-tagged"]

_UNTAGGED = Side("depcached", "depcached", "pipeline")
_MEMCACHED = Side("memcached", "memcached", "memcached")
_REDIS = Side("Redis", "redis", "redis")
_TAGGED = Side("depcached", "depcached", "pipeline", "server")
# With the target for the bytes per item.
_TAGGED_PEERS = (
    (Side("memcached, version keys", "memcached", "memcached", "versions"), ""),
    (Side("Redis, version keys", "redis", "redis", "versions"), ""),
    (Side("Redis, tag sets", "redis", "redis", "server"), "<=0.5"),
)
_LARGER = 4
# The wait after a load, in units of --seconds. Hash tables finish growing, and
# allocators give back buffers, which takes jemalloc 10 s by default.
_REST = 24
_MIB = 2**20


@dataclass(frozen=True)
class _Resident:
    """The bytes of a fresh process, and of the same one with the items."""

    name: str
    items: int
    idle: int
    full: int

    @property
    def per_item(self) -> float:
        return (self.full - self.idle) / self.items


def _resident(side: Side, options: Namespace) -> _Resident:
    with (
        closing(Server(side.program, options, timed=False)) as server,
        closing(Load(side, server, options, connections=1)) as load,
    ):
        load.run("settle")
        idle = server.resident_bytes()
        load.run("load")
        time.sleep(_REST * options.seconds)
        full = server.resident_bytes()
        # Redis has no limit, so it evicts nothing.
        if side.program != "redis" and (held := server.items()) < options.items:
            raise BenchError(f"{side.name} holds {held} of {options.items} items")
        return _Resident(side.name, options.items, idle, full)


def _compare(
    kind: str, ours: _Resident, peer: _Resident, target: str = ""
) -> Iterator[Figure]:
    items = f"{ours.items:,} items, {kind}"
    work = f"{items}: resident per item, above idle"
    yield Figure(work, ours.per_item, "bytes", peer.per_item, peer.name, target)
    work = f"{items}: whole process"
    yield Figure(work, ours.full / _MIB, "MiB", peer.full / _MIB, peer.name)


def break_even(excess: Sequence[tuple[int, int]]) -> float | None:
    """From how many items on we are smaller, given our excess bytes at some counts.

    It interpolates between the counts, and claims nothing beyond the last.
    """
    if excess[-1][1] > 0:
        return None
    for (larger, below), (smaller, above) in pairwise(reversed(excess)):
        if above > 0:
            return smaller + (larger - smaller) * above / (above - below)
    return excess[0][0]


def _untagged(options: Namespace) -> Iterator[Figure | str]:
    ours, memcached, redis = (
        _resident(side, options) for side in (_UNTAGGED, _MEMCACHED, _REDIS)
    )
    for peer, target in (memcached, "<=0.85"), (redis, ""):
        yield from _compare("untagged", ours, peer, target)
        yield Figure(
            "idle process", ours.idle / _MIB, "MiB", peer.idle / _MIB, peer.name
        )
    larger = Namespace(**vars(options) | {"items": _LARGER * options.items})
    pair = _resident(_UNTAGGED, larger), _resident(_MEMCACHED, larger)
    yield from _compare("untagged", *pair)
    items = break_even(
        [(0, ours.idle - memcached.idle)]
        + [(a.items, a.full - b.full) for a, b in ((ours, memcached), pair)]
    )
    yield (
        f"The whole process is still larger than memcached at {larger.items:,} items."
        if items is None
        else f"The whole process is smaller than memcached from about {items:,.0f} "
        "untagged items, by interpolation between the sizes measured."
    )


def measure(options: Namespace) -> Iterator[Figure | str]:
    if "footprint-untagged" in options.only:
        yield from _untagged(options)
    if "footprint-tagged" in options.only:
        ours = _resident(_TAGGED, options)
        for side, target in _TAGGED_PEERS:
            yield from _compare("3 shared tags", ours, _resident(side, options), target)
