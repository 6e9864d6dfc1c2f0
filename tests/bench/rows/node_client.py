"""The Node client beside ioredis: a lone get, and 64 concurrent ones.

Both run in one process and take turns, each against its own server. The CPU time
is that of the client and the server together.
"""

import os
import statistics
import subprocess
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from harness.figures import Figure
from harness.processes import BenchError, Server

ROWS = ["node-lone", "node-concurrent"]

_FOLDER = Path(__file__).resolve().parents[3] / "clients/node"
_TURNS_IN_A_RUN = 5
_PEERS = {"ioredis": "ioredis", "pipelined": "ioredis, auto-pipelining"}


def _cpu_seconds(*pids: int) -> float:
    """Linux numbers the CPU clock of a process in this way."""
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


class _Load:
    def __init__(self, ours: Server, redis: Server, options: Namespace) -> None:
        self._ours, self._redis, self._options = ours, redis, options
        ports = [f"127.0.0.1:{ours.port('grpc')}", str(redis.port("redis"))]
        core = str(max(os.sched_getaffinity(0)))
        self._process = subprocess.Popen(
            ["taskset", "-c", core, "node", _FOLDER / "dist/bench/gets.js", *ports],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def compare(
        self, name: str, callers: int, peer: str, targets: dict[str, str]
    ) -> Iterator[Figure]:
        seconds, sides = self._options.seconds, ["depcache", peer]
        for side in sides:  # Lets the compiler warm up.
            self._turn(side, callers, 4 * seconds)
        turns = [
            [self._turn(side, callers, seconds / _TURNS_IN_A_RUN) for side in sides]
            for _ in range(self._options.runs * _TURNS_IN_A_RUN)
        ]
        for what, target in targets.items():
            ratios = [ours[what] / theirs[what] for ours, theirs in turns]
            yield Figure(
                f"Node, {name}: {what} per call",
                statistics.median(ours[what] for ours, _ in turns),
                "µs",
                statistics.median(theirs[what] for _, theirs in turns),
                _PEERS[peer],
                target,
                (min(ratios), max(ratios)),
            )

    def _turn(self, side: str, callers: int, seconds: float) -> dict[str, float]:
        """The microseconds of one call."""
        assert self._process.stdin and self._process.stdout
        server = self._ours if side == "depcache" else self._redis
        before = _cpu_seconds(self._process.pid, server.pid)
        try:
            self._process.stdin.write(f"{side} {callers} {seconds}\n".encode())
            calls, elapsed = map(float, self._process.stdout.readline().split())
        except (BrokenPipeError, ValueError):
            raise BenchError(f"the Node load failed on {side}") from None
        cpu = _cpu_seconds(self._process.pid, server.pid) - before
        return {"CPU": cpu / calls * 1e6, "elapsed time": elapsed / calls * 1e6}


def measure(options: Namespace) -> Iterator[Figure]:
    if subprocess.run([_FOLDER / "check", "build"], check=False).returncode != 0:
        raise BenchError("the Node client did not build")
    with (
        closing(Server("depcached", options)) as ours,
        closing(Server("redis", options)) as redis,
        closing(_Load(ours, redis, options)) as load,
    ):
        if "node-lone" in options.only:
            targets = {"CPU": "", "elapsed time": "<=2"}
            yield from load.compare("a lone get", 1, "ioredis", targets)
        if "node-concurrent" in options.only:
            for peer in _PEERS:
                yield from load.compare("64 concurrent gets", 64, peer, {"CPU": "<=1"})
