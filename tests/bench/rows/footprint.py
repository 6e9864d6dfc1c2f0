"""Resident bytes per item, beside memcached and Redis."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing

from harness.figures import Figure
from harness.processes import BenchError, Load, Server, Side

_PAIRS = (
    (
        "untagged",
        Side("depcached", "depcached", "pipeline"),
        Side("memcached", "memcached", "memcached"),
        "<=0.9",
    ),
    (
        "3 shared tags",
        Side("depcached", "depcached", "pipeline", "server"),
        Side("Redis with tag sets", "redis", "redis", "server"),
        "<=0.5",
    ),
)


def _growth(side: Side, options: Namespace) -> tuple[float, float]:
    """The MiB of a fresh process, and the bytes that each item adds to it."""
    with (
        closing(Server(side.program, options, timed=False)) as server,
        closing(Load(side, server, options, connections=1)) as load,
    ):
        load.run("settle")
        idle = server.resident_bytes()
        load.run("load")
        grown = server.resident_bytes() - idle
        # Redis has no limit, so it evicts nothing.
        if side.program != "redis" and (held := server.items()) != options.items:
            raise BenchError(f"{side.name} holds {held} of {options.items} items")
        return idle / 2**20, grown / options.items


def measure(options: Namespace) -> Iterator[Figure]:
    for items, ours, peer, target in _PAIRS:
        our_idle, our_bytes = _growth(ours, options)
        peer_idle, peer_bytes = _growth(peer, options)
        work = f"resident bytes per item, {items}"
        yield Figure(work, our_bytes, "bytes", peer_bytes, peer.name, target)
        yield Figure("idle resident memory", our_idle, "MiB", peer_idle, peer.name)
