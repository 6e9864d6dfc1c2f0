"""Times the Python client beside a peer's. Both run in this process, and take turns."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping

from redis.utils import HIREDIS_AVAILABLE

from .contest import ELAPSED, figures_of
from .figures import Figure
from .processes import BenchError

CLIENT_CPU = "client CPU"

_TURNS_IN_A_RUN = 10

# Makes some calls, checks their answers, and says how many it made.
Work = Callable[[], int]


def one_by_one(call: Callable[[], object], expected: object) -> Work:
    def work() -> int:
        for _ in range(20):
            if call() != expected:
                raise BenchError("a get gave a wrong answer")
        return 20

    return work


def compare(
    name: str,
    ours: Work,
    peer: Work,
    against: str,
    targets: Mapping[str, str],
    options: Namespace,
) -> Iterator[Figure]:
    """Yields a figure for each of CLIENT_CPU and ELAPSED that is in `targets`."""
    if not HIREDIS_AVAILABLE:
        raise BenchError("redis-py does not find hiredis")
    ours(), peer()  # Connects.
    seconds = options.seconds / _TURNS_IN_A_RUN
    turns = [
        (_microseconds(ours, seconds), _microseconds(peer, seconds))
        for _ in range(options.runs * _TURNS_IN_A_RUN)
    ]
    return figures_of(f"Python, {name}", turns, against, targets)


def _microseconds(work: Work, seconds: float) -> dict[str, float]:
    calls, cpu, start = 0, time.process_time(), time.perf_counter()
    while not calls or time.perf_counter() - start < seconds:
        calls += work()
    elapsed, cpu = time.perf_counter() - start, time.process_time() - cpu
    return {CLIENT_CPU: cpu / calls * 1e6, ELAPSED: elapsed / calls * 1e6}
