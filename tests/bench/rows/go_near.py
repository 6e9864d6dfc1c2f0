"""The Go client's near cache beside rueidis and memcached, and what writers pay.

Each application is a process of clients/go/dev/near. They share the last core, and the
server has the first. Only the count of stale reads uses every core, as a race would.
"""

import statistics
import subprocess
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from harness.contest import (
    CPU,
    ELAPSED,
    OURS,
    Turn,
    cpu_seconds,
    figures_of,
    on_last_core,
)
from harness.figures import Figure
from harness.processes import BenchError, Server

from .go_client import build, program

_SERVERS = {
    OURS: ("depcached", "grpc", ["--near-timeout=5s"]),
    "rueidis": ("redis", "redis", []),
    "gomemcache": ("memcached", "memcached", []),
}
_RUEIDIS = "rueidis DoCache on Redis"
_ZIPF_PROCESSES, _HOLDERS = 4, 8
# What a copy of a 17-byte key and a 100-byte value counts against NearBytes.
_COPY_BYTES = 420


class _Application:
    def __init__(self, command: Sequence[str | Path]) -> None:
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def start(self, command: str, number: float) -> None:
        print(command, number, file=self.process.stdin, flush=True)

    def finish(self) -> list[float]:
        assert self.process.stdout
        if not (line := self.process.stdout.readline()):
            raise BenchError("an application failed")
        return [float(word) for word in line.split()]

    def run(self, command: str, number: float = 0) -> list[float]:
        self.start(command, number)
        return self.finish()


class _Side:
    """A server with its keys stored, and applications that use one client."""

    def __init__(
        self, client: str, stack: ExitStack, options: Namespace, keys: int = 3
    ) -> None:
        name, protocol, flags = _SERVERS[client]
        self._server = stack.enter_context(closing(Server(name, options, flags=flags)))
        self._stack = stack
        self._command: list[str | Path] = [
            program("near", options),
            f"-client={client}",
            f"-address=127.0.0.1:{self._server.port(protocol)}",
            f"-keys={keys}",
        ]
        self._applications: list[_Application] = []
        self.writer = self.launch(0)
        self.writer.run("store")

    def launch(self, near_bytes: int = 2**20, *, pinned: bool = True) -> _Application:
        command = [*self._command, f"-near-bytes={near_bytes}"]
        application = _Application(on_last_core(*command) if pinned else command)
        self._stack.callback(application.process.communicate)
        self._stack.callback(application.process.kill)
        self._applications.append(application)
        return application

    def cpu_seconds(self) -> float:
        pids = (application.process.pid for application in self._applications)
        return cpu_seconds(self._server.pid, *pids)


def _together(
    applications: Sequence[_Application], command: str, number: float = 0
) -> list[float]:
    """Runs a command in all of them at once, and adds up their answers."""
    for application in applications:
        application.start(command, number)
    answers = [application.finish() for application in applications]
    return [sum(column) for column in zip(*answers, strict=True)]


def _hit(stack: ExitStack, options: Namespace) -> Iterator[Figure]:
    def turn(application: _Application) -> Turn:
        calls, near, seconds = application.run("hits", options.seconds / 5)
        if near < 0.999 * calls:
            raise BenchError(f"only {near:.0f} of {calls:.0f} reads were near hits")
        return {ELAPSED: seconds / calls * 1e6}

    ours, peer = (_Side(c, stack, options).launch() for c in (OURS, "rueidis"))
    turns = [(turn(ours), turn(peer)) for _ in range(5 * options.runs)]
    yield from figures_of("Go, a near hit", turns, _RUEIDIS, {ELAPSED: "<=1"})


def _stale(stack: ExitStack, options: Namespace) -> Iterator[Figure]:
    writes = max(10, round(800 * options.runs * options.seconds))
    (reads, ours), (_, peer) = (
        _Side(client, stack, options).launch(pinned=False).run("stale", writes)
        for client in (OURS, "rueidis")
    )
    work = f"Go, stale reads among {reads:,.0f} that follow an acknowledged write"
    yield Figure(work, ours, "reads", peer, _RUEIDIS, "<=0")
    if ours:
        raise BenchError("the near cache gave a stale read")


def _zipf(stack: ExitStack, options: Namespace) -> Iterator[Figure]:
    keys = options.items // 10
    ours, peer = (_Side(c, stack, options, keys) for c in (OURS, "gomemcache"))
    theirs = [peer.launch() for _ in range(_ZIPF_PROCESSES)]

    def turn(side: _Side, applications: list[_Application]) -> Turn:
        before = side.cpu_seconds()
        calls, near, _ = _together(applications, "zipf", options.seconds)
        return {CPU: (side.cpu_seconds() - before) / calls * 1e6, "near": near / calls}

    # The target is for keys that fit. Where they do not, the misses decide the cost.
    for room, share, target in (("all", 1, "<=0.25"), ("a fifth", 0.2, "")):
        near_bytes = round(keys * share * _COPY_BYTES)
        mine = [ours.launch(near_bytes) for _ in range(_ZIPF_PROCESSES)]
        _together(mine, "warm")
        turns = [(turn(ours, mine), turn(peer, theirs)) for _ in range(options.runs)]
        hit_ratio = statistics.median(our_turn["near"] for our_turn, _ in turns)
        yield from figures_of(
            f"Go, Zipf reads with 0.1% writes from {_ZIPF_PROCESSES} processes, "
            f"{keys:,} keys, room for {room} ({near_bytes / 2**20:.3g} MiB each, "
            f"{hit_ratio:.1%} near hits)",
            turns,
            "gomemcache on memcached",
            {CPU: target},
        )
        for application in mine:
            application.run("leave")


def _write(stack: ExitStack, options: Namespace) -> Iterator[Figure]:
    side = _Side(OURS, stack, options)
    holders = [side.launch() for _ in range(_HOLDERS)]
    writes = max(4, round(400 * options.seconds))

    def turn() -> tuple[Turn, Turn]:
        [before], pairs = _together(holders, "hold"), []
        for number in range(writes):
            pairs.append(side.writer.run("writes", number % 2))
            [recalls] = _together(holders, "hold")
        if recalls - before != _HOLDERS * writes:
            raise BenchError("some writes did not recall every holder's copy")
        held, free = map(statistics.median, zip(*pairs, strict=True))
        return {ELAPSED: held * 1e6}, {ELAPSED: free * 1e6}

    yield from figures_of(
        f"Go, a write to an item that {_HOLDERS} clients hold",
        [turn() for _ in range(options.runs)],
        "one that nobody holds",
        {ELAPSED: "<=3"},
    )


_MEASURES: dict[str, Callable[[ExitStack, Namespace], Iterator[Figure]]] = {
    "go-near-hit": _hit,
    "go-near-stale": _stale,
    "go-near-mixed": _zipf,
    "go-near-write": _write,
}
ROWS = list(_MEASURES)


def measure(options: Namespace) -> Iterator[Figure]:
    build("near", options)
    for row in ROWS:
        if row in options.only:
            with ExitStack() as stack:
                yield from _MEASURES[row](stack, options)
