"""Times our client of some language beside a peer's, in one program of that language.

For each line "CLIENT STYLE SECONDS" of its input, the program makes gets for that
long, and prints the number of calls and the seconds that they took. Our CLIENT is
"depcache", and any other one talks to Redis. What a STYLE is, is up to the program.
"""

import os
import statistics
import subprocess
import time
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from .figures import Figure
from .processes import BenchError, Server

OURS = "depcache"
CPU, ELAPSED = "client and server CPU", "elapsed time"

# The microseconds of a call in one turn, by what was measured.
Turn = Mapping[str, float]


def on_last_core(*command: str | Path) -> list[str | Path]:
    """The servers have the first core."""
    return ["taskset", "-c", str(max(os.sched_getaffinity(0))), *command]


def cpu_seconds(*pids: int) -> float:
    """Reads the clocks that clock_getcpuclockid(3) names, which Python lacks."""
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


def figures_of(
    work: str,
    turns: Sequence[tuple[Turn, Turn]],
    against: str,
    targets: Mapping[str, str],
) -> Iterator[Figure]:
    """A figure for each measure in `targets`, from pairs of our turn and the peer's."""
    for what, target in targets.items():
        ratios = [ours[what] / theirs[what] for ours, theirs in turns]
        yield Figure(
            f"{work}: {what} per call",
            statistics.median(ours[what] for ours, _ in turns),
            "µs",
            statistics.median(theirs[what] for _, theirs in turns),
            against,
            target,
            (min(ratios), max(ratios)),
        )


class Contest:
    """The running program. Its clients take turns, `turns` times in each run."""

    def __init__(
        self,
        command: Sequence[str | Path],
        ours: Server,
        redis: Server,
        options: Namespace,
        turns: int = 5,
    ) -> None:
        self._ours, self._redis = ours, redis
        self._turns = options.runs * turns
        self.turn_seconds: float = options.seconds / turns
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        )

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def work(self, client: str, style: str, seconds: float) -> tuple[int, float]:
        """Returns the number of calls, and the seconds that they took."""
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(f"{client} {style} {seconds}\n".encode())
            calls, elapsed = self._process.stdout.readline().split()
            return int(calls), float(elapsed)
        except (BrokenPipeError, ValueError):
            raise BenchError(f"the gets of {client} failed") from None

    def compare(
        self, work: str, style: str, peer: str, against: str, targets: Mapping[str, str]
    ) -> Iterator[Figure]:
        """Yields a figure for each of CPU and ELAPSED that is in `targets`.

        `peer` is the program's name for a client, and `against` is the table's.
        """
        turns = [
            (self._microseconds(OURS, style), self._microseconds(peer, style))
            for _ in range(self._turns)
        ]
        yield from figures_of(work, turns, against, targets)

    def _microseconds(self, client: str, style: str) -> dict[str, float]:
        pids = self._process.pid, (self._ours if client == OURS else self._redis).pid
        before = cpu_seconds(*pids)
        calls, elapsed = self.work(client, style, self.turn_seconds)
        cpu = cpu_seconds(*pids) - before
        return {CPU: cpu / calls * 1e6, ELAPSED: elapsed / calls * 1e6}
