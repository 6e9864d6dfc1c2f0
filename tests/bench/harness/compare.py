"""Sets the CPU per key of depcached beside that of its peers, under one load."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from statistics import median

from .figures import Figure, table
from .processes import Load, Server, Side, say

_WARM_UP_SECONDS = 0.1
# Below this, wake-ups and other processes distort a server's CPU per key.
_BUSY = 0.8


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    work: str
    batch: int
    # Requests a second in the open loop: within reach of the slowest side.
    rate: int
    # The most CPU per key that depcached may use, relative to the better peer.
    target: float
    # depcached, then its peers.
    sides: tuple[Side, ...]
    zipf: bool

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
    def utilisation(self) -> float:
        return self.total("busy_seconds") / self.total("seconds")

    @property
    def keys_per_second(self) -> float:
        return median(_keys(run) / run["seconds"] for run in self.runs)


def _keys(run: dict[str, float]) -> float:
    return run["reads"] or run["writes"]


def _judge(row: Row, sides: list[Samples]) -> Figure:
    """Compares the first side with the cheapest of the others."""
    best = min(sides[1:], key=lambda side: median(side.cpu_per_key))
    ours, peer = sides[0].cpu_per_key, best.cpu_per_key
    ratios = [a / b for a, b in zip(ours, peer, strict=True)]
    return Figure(
        row.title,
        median(ours),
        "µs CPU/key",
        median(peer),
        best.name,
        f"<={row.target}",
        (min(ratios), max(ratios)),
    )


def _measure_rows(
    rows: list[Row], options: Namespace
) -> Iterator[tuple[Row, list[Samples]]]:
    """Loads each server once, and stops it after the last row that uses it."""
    servers: dict[tuple[str, str, str], Server] = {}
    with ExitStack() as stack:
        for index, row in enumerate(rows):
            for side in row.sides:
                if row.server_of(side) not in servers:
                    server = Server(side.program, options)
                    servers[row.server_of(side)] = stack.enter_context(closing(server))
                    _store_items(row, side, server, options)
            used = [servers[row.server_of(side)] for side in row.sides]
            yield row, _measure_row(row, used, options)
            needed = {r.server_of(s) for r in rows[index + 1 :] for s in r.sides}
            for key in servers.keys() - needed:
                servers.pop(key).close()


def _load(row: Row, side: Side, server: Server, options: Namespace) -> closing[Load]:
    work = "fixed" if side.program == "empty" else row.work
    flags = {"work": work, "batch": row.batch, "zipf": row.zipf}
    return closing(
        Load(side, server, options, connections=options.connections, **flags)
    )


def _store_items(row: Row, side: Side, server: Server, options: Namespace) -> None:
    if side.program == "empty":
        return
    if side.program == "depcached":
        side = replace(side, protocol="pipeline")
    with _load(row, side, server, options) as load:
        load.run("load")


def _measure_row(row: Row, servers: list[Server], options: Namespace) -> list[Samples]:
    sides = [Samples(side.name) for side in row.sides]
    with ExitStack() as stack:
        loads = []
        for side, server in zip(row.sides, servers, strict=True):
            load = stack.enter_context(_load(row, side, server, options))
            load.run(f"closed {min(_WARM_UP_SECONDS, options.seconds)}")
            loads.append(load)
        turns = list(zip(sides, loads, strict=True))
        for _ in range(options.runs):
            for samples, load in turns:
                samples.runs.append(load.run(f"closed {options.seconds}"))
            if options.latency:
                for samples, load in turns:
                    samples.latency = load.run(f"open {options.seconds / 2} {row.rate}")
            # No side always runs first.
            turns.append(turns.pop(0))
    return sides


def _side_table(measured: list[tuple[Row, list[Samples]]]) -> str:
    header = "row,server,µs CPU/key,spread,keys/s,server busy"
    header += ",open loop requests/s,p50 µs,p99 µs,p99.9 µs"
    lines = [
        [
            row.name,
            side.name,
            f"{median(side.cpu_per_key):.3f}",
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
    """Yields a figure for each row, then the detail of every side."""
    measured = []
    for row, sides in _measure_rows(rows, options):
        measured.append((row, sides))
        figure = _judge(row, sides)
        say(f"{row.name}: {figure.ratio:.2f}x")
        if (least := min(side.utilisation for side in sides)) < _BUSY:
            say(f"a server was only {least:.0%} busy; are both cores free?")
        yield figure
    yield (
        f"CPU per key: 32 requests in flight on {options.connections} connection(s); "
        f"median of {options.runs} interleaved runs of {options.seconds:g} s, with "
        "the lowest and highest as the spread."
    )
    yield _side_table(measured)
    yield _mix_table(measured)
