"""The Go client beside go-redis: a lone get, and 64 concurrent ones.

Both take turns in one process, on a core of its own, each against its own server.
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

ROWS = ["go-lone", "go-concurrent"]

_MODULE = Path(__file__).resolve().parents[3] / "clients/go/dev"
_TURNS_IN_A_RUN = 5
_CPU, _ELAPSED = "client and server CPU", "elapsed time"
_PEERS = {"go-redis": "go-redis", "pipelined": "go-redis, auto-pipelining"}


class _Gets:
    """clients/go/dev/bench, which describes its commands."""

    def __init__(self, program: Path, ours: Server, redis: Server) -> None:
        self._ours, self._redis = ours, redis
        self._process = subprocess.Popen(
            [
                *("taskset", "-c", str(max(os.sched_getaffinity(0))), program),
                f"-depcache=127.0.0.1:{ours.port('grpc')}",
                f"-redis=127.0.0.1:{redis.port('redis')}",
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def microseconds(
        self, client: str, goroutines: int, seconds: float
    ) -> dict[str, float]:
        assert self._process.stdin and self._process.stdout
        server = self._ours if client == "depcache" else self._redis
        # Linux derives the CPU clock of a process from its id.
        clocks = [~pid << 3 | 2 for pid in (self._process.pid, server.pid)]
        cpu = -sum(map(time.clock_gettime, clocks))
        try:
            self._process.stdin.write(f"{client} {goroutines} {seconds}\n".encode())
            calls, elapsed = map(float, self._process.stdout.readline().split())
        except (BrokenPipeError, ValueError):
            raise BenchError(f"the gets of {client} failed") from None
        cpu += sum(map(time.clock_gettime, clocks))
        return {_CPU: cpu / calls * 1e6, _ELAPSED: elapsed / calls * 1e6}


def _compare(
    gets: _Gets, goroutines: int, peer: str, targets: dict[str, str], options: Namespace
) -> Iterator[Figure]:
    seconds = options.seconds / _TURNS_IN_A_RUN
    _warm_up, *turns = (
        [gets.microseconds(each, goroutines, seconds) for each in ("depcache", peer)]
        for _ in range(1 + options.runs * _TURNS_IN_A_RUN)
    )
    work = "a lone get" if goroutines == 1 else f"{goroutines} concurrent gets"
    for what, target in targets.items():
        ours, theirs = ([turn[side][what] for turn in turns] for side in (0, 1))
        ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
        yield Figure(
            f"Go, {work}: {what} per call",
            statistics.median(ours),
            "µs",
            statistics.median(theirs),
            _PEERS[peer],
            target,
            (min(ratios), max(ratios)),
        )


def measure(options: Namespace) -> Iterator[Figure]:
    program = options.output.absolute() / "go-bench"
    build = ["go", "build", "-o", str(program), "./bench"]
    if subprocess.run(build, cwd=_MODULE, check=False).returncode != 0:
        raise BenchError("the Go client's benchmark did not build")
    with (
        closing(Server("depcached", options)) as ours,
        closing(Server("redis", options)) as redis,
        closing(_Gets(program, ours, redis)) as gets,
    ):
        if "go-lone" in options.only:
            targets = {_ELAPSED: "<=2", _CPU: ""}
            yield from _compare(gets, 1, "go-redis", targets, options)
        if "go-concurrent" in options.only:
            yield from _compare(gets, 64, "go-redis", {_CPU: "<=1"}, options)
            # No target, since go-redis calls this mode experimental.
            yield from _compare(gets, 64, "pipelined", {_CPU: ""}, options)
