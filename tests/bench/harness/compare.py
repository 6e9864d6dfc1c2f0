"""Sets the CPU per key of depcached beside that of its peers, under one load."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from statistics import median
from typing import TypeVar

from .figures import Figure, table
from .processes import Load, Server, Side, say

_WARM_UP_SECONDS = 0.1
# Below this, wake-ups and other processes distort a server's CPU per key.
_BUSY = 0.8
# Long enough for a server to finish all its work and fall asleep.
_LONE_PAUSE_SECONDS = 0.0005

_T = TypeVar("_T")


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    work: str
    batch: int
    # Requests a second in the open loop: within reach of the slowest side.
    # Zero for a row of lone requests, each to an idle server.
    rate: int
    # For the CPU per key of depcached, relative to the better peer.
    target: str
    # depcached, then its peers.
    sides: tuple[Side, ...]
    zipf: bool
    # Peers that each get a figure of their own, with no target.
    others: tuple[Side, ...] = ()

    @property
    def all_sides(self) -> tuple[Side, ...]:
        return self.sides + self.others

    def server_of(self, side: Side) -> tuple[str, str, str]:
        """Equal for the sides that can share one loaded server."""
        return (side.program, side.tags, self.name if self.work == "mix" else "")


@dataclass
class Samples:
    """The runs of one side, as the load reported them."""

    name: str
    runs: list[dict[str, float]] = field(default_factory=list)
    latency: dict[str, float] = field(default_factory=dict)

    def total(self, name: str) -> float:
        return sum(run[name] for run in self.runs)

    @property
    def cpu_per_key(self) -> list[float]:
        """In microseconds, by run. Refills are a cost of the keys read."""
        return [1e6 * run["cpu_seconds"] / _keys(run) for run in self.runs]

    @property
    def median_cpu(self) -> float:
        return median(self.cpu_per_key)

    @property
    def utilisation(self) -> float:
        return self.total("busy_seconds") / self.total("seconds")

    @property
    def keys_per_second(self) -> float:
        return median(_keys(run) / run["seconds"] for run in self.runs)


def _keys(run: dict[str, float]) -> float:
    return run["reads"] or run["writes"]


def idle_servers(sides: Sequence[Samples]) -> tuple[str, ...]:
    """The doubts about a row whose load should have kept each server busy."""
    return tuple(
        f"{side.name} was only {side.utilisation:.0%} busy"
        for side in sides
        if side.utilisation < _BUSY
    )


def judge(work: str, per: str, sides: Sequence[Samples], target: str) -> Figure:
    """Compares the first side with the cheapest of the others."""
    ours, best = sides[0], min(sides[1:], key=lambda side: side.median_cpu)
    ratios = [a / b for a, b in zip(ours.cpu_per_key, best.cpu_per_key, strict=True)]
    return Figure(
        work,
        ours.median_cpu,
        f"µs CPU/{per}",
        best.median_cpu,
        best.name,
        target,
        (min(ratios), max(ratios)),
        # An idle peer looks dearer than it is, so it may be the better one.
        idle_servers(sides),
    )


def in_turns(sides: Sequence[_T], rounds: int) -> Iterator[_T]:
    """Yields every side in each round. No side always comes first."""
    for first in range(rounds):
        for place in range(len(sides)):
            yield sides[(first + place) % len(sides)]


def _figures(row: Row, sides: list[Samples]) -> list[Figure]:
    judged, others = sides[: len(row.sides)], sides[len(row.sides) :]
    figures = [judge(row.title, "key", judged, row.target)]
    figures += [judge(row.title, "key", [sides[0], other], "") for other in others]
    return figures if row.rate else [replace(f, doubts=()) for f in figures]


def _measure_rows(
    rows: list[Row], options: Namespace
) -> Iterator[tuple[Row, list[Samples]]]:
    """Loads each server once, and stops it after the last row that uses it."""
    servers: dict[tuple[str, str, str], Server] = {}
    with ExitStack() as stack:
        for index, row in enumerate(rows):
            for side in row.all_sides:
                if row.server_of(side) not in servers:
                    server = Server(side.program, options)
                    servers[row.server_of(side)] = stack.enter_context(closing(server))
                    _store_items(row, side, server, options)
            used = [servers[row.server_of(side)] for side in row.all_sides]
            yield row, _measure_row(row, used, options)
            needed = {r.server_of(s) for r in rows[index + 1 :] for s in r.all_sides}
            for key in servers.keys() - needed:
                servers.pop(key).close()


def _load(row: Row, side: Side, server: Server, options: Namespace) -> closing[Load]:
    work = "fixed" if side.program == "empty" else row.work
    flags = {"work": work, "batch": row.batch, "zipf": row.zipf}
    connections = options.connections if row.rate else 1
    return closing(Load(side, server, options, connections=connections, **flags))


def _store_items(row: Row, side: Side, server: Server, options: Namespace) -> None:
    if side.program == "empty":
        return
    if side.program == "depcached":
        side = replace(side, protocol="pipeline")
    with _load(row, side, server, options) as load:
        load.run("load")


def _measure_row(row: Row, servers: list[Server], options: Namespace) -> list[Samples]:
    sides = [Samples(side.name) for side in row.all_sides]
    with ExitStack() as stack:
        loads = []
        for side, server in zip(row.all_sides, servers, strict=True):
            load = stack.enter_context(_load(row, side, server, options))
            load.run(f"closed {min(_WARM_UP_SECONDS, options.seconds)}")
            loads.append(load)
        command = f"closed {options.seconds}"
        if not row.rate:
            count = 1 + int(options.seconds / _LONE_PAUSE_SECONDS)
            command = f"lone {count} {_LONE_PAUSE_SECONDS}"
        turns = list(zip(sides, loads, strict=True))
        for samples, load in in_turns(turns, options.runs):
            samples.runs.append(load.run(command))
            if options.latency and row.rate:
                samples.latency = load.run(f"open {options.seconds / 2} {row.rate}")
    return sides


def _side_table(measured: list[tuple[Row, list[Samples]]]) -> str:
    header = "row,server,µs CPU/key,spread,keys/s,server busy"
    header += ",open loop requests/s,p50 µs,p99 µs,p99.9 µs"
    lines = [
        [
            row.name,
            side.name,
            f"{side.median_cpu:.3f}",
            f"{min(side.cpu_per_key):.3f} to {max(side.cpu_per_key):.3f}",
            f"{side.keys_per_second:,.0f}",
            f"{side.utilisation:.0%}",
            f"{row.rate:,}" if side.latency else "",
            *(
                f"{side.latency[name] * 1e6:,.0f}" if side.latency else ""
                for name in ("p50", "p99", "p999")
            ),
        ]
        for row, sides in measured
        for side in sides
    ]
    return table(header, lines)


def _mix_table(measured: list[tuple[Row, list[Samples]]]) -> str:
    """Shows that the sides of the mix did like work. Empty without a mix."""
    header = "row,server,hit ratio,refills per read,invalidations per million reads"
    header += ",stale hits"
    lines = [
        [
            row.name,
            side.name,
            f"{side.total('hits') / side.total('reads'):.2%}",
            f"{side.total('writes') / side.total('reads'):.2%}",
            f"{1e6 * side.total('invalidations') / side.total('reads'):.1f}",
            f"{side.total('stale_hits'):,.0f}",
        ]
        for row, sides in measured
        if row.work == "mix"
        for side in sides
    ]
    return table(header, lines) if lines else ""


def compare(rows: list[Row], options: Namespace) -> Iterator[Figure | str]:
    """Yields the figures of each row, then the detail of every side."""
    measured = []
    for row, sides in _measure_rows(rows, options):
        measured.append((row, sides))
        figures = _figures(row, sides)
        say(f"{row.name}: {figures[0].ratio:.2f}x")
        yield from figures
    yield (
        f"CPU per key: 32 requests in flight on {options.connections} connection(s), "
        "unless a request is lone; "
        f"median of {options.runs} interleaved runs of {options.seconds:g} s, with "
        "the lowest and highest as the spread."
    )
    yield _side_table(measured)
    yield _mix_table(measured)
