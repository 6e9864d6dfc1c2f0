"""The Java client beside Lettuce: a lone get, and 64 concurrent ones.

Both run in one JVM and take turns, each against its own server. The CPU time is that
of the JVM and the server together.
"""

import shutil
import subprocess
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from harness.contest import CPU, ELAPSED, OURS, Contest
from harness.figures import Figure
from harness.processes import BenchError, Server

_CONCURRENT = {CPU: "<=1", ELAPSED: ""}
# For each row: its style in Benchmark.java, its name and its targets.
_ROWS = {
    "java-get": ("lone", "a lone get", {CPU: "", ELAPSED: "<=2"}),
    "java-futures": ("futures", "64 concurrent gets, as futures", _CONCURRENT),
    "java-threads": ("threads", "64 concurrent gets, on threads", _CONCURRENT),
}
ROWS = list(_ROWS)

_CLIENT = Path(__file__).resolve().parents[3] / "clients/java"
_PEER = "lettuce"
# The JIT compiler's work counts as the JVM's CPU time, so it must be over first. It
# goes by the number of calls, which --items scales.
_ITEMS_PER_WARM_UP_CALL = 15


def _compare(contest: Contest, row: str, options: Namespace) -> Iterator[Figure]:
    style, name, targets = _ROWS[row]
    calls = dict.fromkeys([OURS, _PEER], 0)
    while min(calls.values()) <= options.items // _ITEMS_PER_WARM_UP_CALL:
        client = min(calls, key=calls.__getitem__)
        calls[client] += contest.work(client, style, contest.turn_seconds)[0]
    return contest.compare(f"Java, {name}", style, _PEER, "Lettuce", targets)


def measure(options: Namespace) -> Iterator[Figure]:
    if not shutil.which("java"):
        raise BenchError("java is not on PATH")
    if subprocess.run([_CLIENT / "check", "compile"], check=False).returncode != 0:
        raise BenchError("the Java client did not compile")
    with (
        closing(Server("depcached", options)) as ours,
        closing(Server("redis", options)) as redis,
    ):
        command = ["java", f"@{_CLIENT}/target/test.args", "depcache.tools.Benchmark"]
        command += [str(ours.port("grpc")), str(redis.port("redis"))]
        with closing(Contest(command, ours, redis, options, turns=10)) as contest:
            for row in ROWS:
                if row in options.only:
                    yield from _compare(contest, row, options)
