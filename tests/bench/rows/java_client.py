"""The Java client beside Lettuce: a lone get, and 64 concurrent ones.

Both run in one JVM and take turns, each against its own server. The CPU time is that
of the JVM and the server together.
"""

import shutil
import statistics
import subprocess
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from harness.figures import Figure
from harness.processes import BenchError, Server

# For each row: its style in Benchmark.java, its name, and the targets of its CPU
# time and its elapsed time.
_ROWS = {
    "java-get": ("lone", "a lone get", ["", "<=2"]),
    "java-futures": ("futures", "64 concurrent gets, as futures", ["<=1", ""]),
    "java-threads": ("threads", "64 concurrent gets, on threads", ["<=1", ""]),
}
ROWS = list(_ROWS)

_CLIENT = Path(__file__).resolve().parents[3] / "clients/java"
_TURNS_IN_A_RUN = 10
# The JIT compiler's work counts as the JVM's CPU time, so it must be over first. It
# goes by the number of calls, which --items scales.
_ITEMS_PER_WARM_UP_CALL = 15


def _cpu_seconds(pid: int) -> float:
    """Reads the clock that clock_getcpuclockid(3) names, which Python lacks."""
    return time.clock_gettime(~pid << 3 | 2)


class _Jvm:
    def __init__(self, ours: Server, peer: Server) -> None:
        if not shutil.which("java"):
            raise BenchError("java is not on PATH")
        if subprocess.run([_CLIENT / "check", "compile"], check=False).returncode:
            raise BenchError("the Java client did not compile")
        self._servers = {"ours": ours, "peer": peer}
        ports = [str(ours.port("grpc")), str(peer.port("redis"))]
        self._process = subprocess.Popen(
            ["java", "@target/test.args", "depcache.tools.Benchmark", *ports],
            cwd=_CLIENT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def work(self, side: str, style: str, seconds: float) -> int:
        """Returns the number of calls."""
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(f"{side} {style} {seconds}\n".encode())
            return int(self._process.stdout.readline())
        except (BrokenPipeError, ValueError):
            raise BenchError("the Java benchmark failed") from None

    def microseconds(self, side: str, style: str, seconds: float) -> list[float]:
        """The CPU time and the elapsed time of one call."""
        before = self._clocks(side)
        calls = self.work(side, style, seconds)
        after = self._clocks(side)
        return [(b - a) / calls * 1e6 for a, b in zip(before, after, strict=True)]

    def _clocks(self, side: str) -> tuple[float, float]:
        pids = self._process.pid, self._servers[side].pid
        return sum(map(_cpu_seconds, pids)), time.perf_counter()


def _compare(jvm: _Jvm, row: str, options: Namespace) -> Iterator[Figure]:
    style, name, targets = _ROWS[row]
    seconds = options.seconds / _TURNS_IN_A_RUN
    calls = dict.fromkeys(["ours", "peer"], 0)
    while min(calls.values()) <= options.items // _ITEMS_PER_WARM_UP_CALL:
        side = min(calls, key=calls.__getitem__)
        calls[side] += jvm.work(side, style, seconds)
    turns = [
        [jvm.microseconds(side, style, seconds) for side in calls]
        for _ in range(options.runs * _TURNS_IN_A_RUN)
    ]
    for i, what in enumerate(["client and server CPU", "elapsed time"]):
        ratios = [mine[i] / theirs[i] for mine, theirs in turns]
        yield Figure(
            f"Java, {name}: {what} per call",
            statistics.median(mine[i] for mine, _ in turns),
            "µs",
            statistics.median(theirs[i] for _, theirs in turns),
            "Lettuce",
            targets[i],
            (min(ratios), max(ratios)),
        )


def measure(options: Namespace) -> Iterator[Figure]:
    with (
        closing(Server("depcached", options)) as ours,
        closing(Server("redis", options)) as peer,
        closing(_Jvm(ours, peer)) as jvm,
    ):
        for row in ROWS:
            if row in options.only:
                yield from _compare(jvm, row, options)
