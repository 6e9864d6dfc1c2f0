"""The host's part in a time: whether it was large, and a way to lessen it."""

import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

# Shares of one core, above which a time says more of the host than of the work.
_MOST_STOLEN = 0.05
_MOST_FOR_OTHERS = 0.10
# The kernel counts in hundredths of a second.
_SHORTEST_SECONDS = 1
_KERNEL_THREADS = 2
# It yields, or the scheduler would now and then let it run for a whole tick.
_SPIN = """
import os, sys
parent, core = map(int, sys.argv[1:])
os.sched_setaffinity(0, {core})
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
while os.getppid() == parent:
    os.sched_yield()
"""


@dataclass(frozen=True)
class Reading:
    """Seconds, each since some start of its own."""

    time: float
    # By core: when the hypervisor ran another machine.
    stolen: tuple[float, ...]
    # Of the cores that we may use, outside interrupts.
    busy: float
    # The CPU time of this process with all that it started, and of the others.
    ours: float
    others: float


def _process_ticks() -> tuple[int, int]:
    """Ours and the others'. A process that has ended counts with its parent."""
    ticks: dict[int, int] = {}
    children: defaultdict[int, list[int]] = defaultdict(list)
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        try:
            fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        except OSError:
            continue
        ticks[pid] = sum(map(int, fields[11:15]))
        children[int(fields[1])].append(pid)

    def tree(pid: int) -> int:
        return ticks.get(pid, 0) + sum(map(tree, children[pid]))

    ours = tree(os.getpid())
    # Kernel threads mostly work for us. In a container, 2 is some other process.
    kernel = tree(_KERNEL_THREADS) if _KERNEL_THREADS in children[0] else 0
    return ours, sum(ticks.values()) - ours - kernel


def read_host() -> Reading:
    tick = 1 / os.sysconf("SC_CLK_TCK")
    names = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    lines = map(str.split, Path("/proc/stat").read_text().splitlines())
    cores = [[int(n) * tick for n in line[1:]] for line in lines if line[0] in names]
    ours, others = _process_ticks()
    return Reading(
        time.monotonic(),
        tuple(core[7] for core in cores),
        sum(sum(core[:3]) for core in cores),
        ours * tick,
        others * tick,
    )


def doubts_between(start: Reading, end: Reading) -> tuple[str, ...]:
    seconds = max(end.time - start.time, _SHORTEST_SECONDS)
    stolen = max(b - a for a, b in zip(start.stolen, end.stolen, strict=True)) / seconds
    # The second sees processes that are outside our container.
    others = max(
        end.others - start.others, (end.busy - start.busy) - (end.ours - start.ours)
    )
    others /= seconds
    doubts = []
    if stolen > _MOST_STOLEN:
        doubts.append(f"steal time was {stolen:.0%} of a core")
    if others > _MOST_FOR_OTHERS:
        doubts.append(f"other processes took {others:.0%} of a core")
    return tuple(doubts)


@contextmanager
def cores_awake() -> Iterator[None]:
    """Gives each core work of the lowest priority, so that it never halts.

    A busy hypervisor can take milliseconds to wake a halted core.
    """
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            command = [sys.executable, "-c", _SPIN, str(os.getpid()), str(core)]
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        yield


class Watch:
    """Follows the host through the figures of one family."""

    def __init__(self) -> None:
        self._start = self._last = read_host()

    def doubts(self) -> tuple[str, ...]:
        """For the figure just yielded. Figures that come together share a period."""
        now = read_host()
        if now.time - self._last.time >= _SHORTEST_SECONDS:
            self._start, self._last = self._last, now
        return doubts_between(self._start, now)
