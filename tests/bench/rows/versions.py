"""CPU and disk for the versions of --items invalidated tags, and of ten times that.

Tags have 24 bytes and arrive in no order. CPU is the server's, once it is idle.
"""

import contextlib
import os
import random
import statistics
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

from harness.figures import Figure
from harness.processes import BenchError, refuse_running_server
from server_fixtures import Server

from depcache import Client

LOAD_BATCH = 10_000
BATCH = 1000
# The size of the two write buffers.
ALLOWED_MB = 8

# Each number, by its work and its unit.
Column = dict[tuple[str, str], float]


def tag(number: int) -> str:
    return f"product:{number * 0x9E3779B97F4A7C15 % 2**64:016x}"


class Trial:
    """A server, and the version that each of its tags must have."""

    def __init__(self, client: Client, directory: Path, options: Namespace) -> None:
        self._client = client
        self._directory = directory
        self._calls = max(1, int(20 * options.seconds))
        self._runs = options.runs
        self._batch = min(LOAD_BATCH, options.items)
        self._random = random.Random(1)
        self._untouched = client.get_versions(["none"]).tag_versions[0]
        # One for each batch of tags.
        self._loaded: list[int] = []
        self._softened: dict[int, int] = {}

    @property
    def names(self) -> int:
        return len(self._loaded) * self._batch

    def grow(self, names: int) -> Column:
        while self.names < names:
            tags = map(tag, range(self.names, self.names + self._batch))
            self._loaded.append(self._client.invalidate_tag(*tags)[0])
        self._await_idle()
        cpu = "µs CPU/name"
        return {
            ("disk", "bytes/name"): self._disk_bytes() / self.names,
            ("GetVersions", cpu): self._micros(self._look_up),
            ("GetVersions of other tags", cpu): self._micros(self._look_up, self.names),
            ("soft invalidation", cpu): self._micros(self._soften),
        }

    def flush(self) -> tuple[float, float]:
        """The µs of CPU a name that a Flush costs, and the MB that it leaves."""
        self._await_idle()
        before = self._cpu_seconds()
        self._client.flush()
        flushed = self._client.get_versions(["none"]).tag_versions[0]
        self._await_idle()
        micros = (self._cpu_seconds() - before) / self.names * 1e6
        self._loaded = [flushed] * len(self._loaded)
        self._softened.clear()
        self._look_up(self._sample(0))
        return micros, self._disk_bytes() / 1e6

    def _sample(self, first: int) -> list[int]:
        return self._random.sample(range(first, first + self.names), BATCH)

    def _look_up(self, numbers: list[int]) -> None:
        found = self._client.get_versions(map(tag, numbers)).tag_versions
        for number, version in zip(numbers, found, strict=True):
            expected = self._untouched
            if number < self.names:
                loaded = self._loaded[number // self._batch]
                expected = self._softened.get(number, loaded)
            if version != expected:
                raise BenchError(f"{tag(number)} is at {version}, not {expected}")

    def _soften(self, numbers: list[int]) -> None:
        versions = self._client.invalidate_tag(*map(tag, numbers), grace=3600)
        self._softened.update(zip(numbers, versions, strict=True))

    def _micros(self, call: Callable[[list[int]], None], first: int = 0) -> float:
        runs = []
        for _ in range(self._runs):
            before = self._cpu_seconds()
            for _ in range(self._calls):
                call(self._sample(first))
            runs.append((self._cpu_seconds() - before) / (self._calls * BATCH))
        return statistics.median(runs) * 1e6

    def _cpu_seconds(self) -> float:
        return self._client.get_stats().cpu_time.ToNanoseconds() / 1e9

    def _files(self) -> dict[str, int]:
        sizes = {}
        for file in (self._directory / "data/versions").iterdir():
            with contextlib.suppress(FileNotFoundError):
                sizes[file.name] = file.stat().st_size
        return sizes

    def _disk_bytes(self) -> int:
        return sum(self._files().values())

    def _await_idle(self) -> None:
        """Waits for compactions, which use the CPU or change files."""
        while True:
            files, cpu = self._files(), self._cpu_seconds()
            time.sleep(min(2, 0.1 + self.names / 1e6))
            if self._files() == files and self._cpu_seconds() - cpu < 0.05:
                return


def measure(options: Namespace) -> Iterator[Figure]:
    refuse_running_server(options)
    os.environ["DEPCACHED"] = str(options.depcached)
    with contextlib.ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = Server(directory, "--threads=1")
        stack.callback(server.kill)
        client = stack.enter_context(Client(server.address, timeout=600))
        trial = Trial(client, directory, options)

        few, against = trial.grow(options.items), f"{trial.names:,} tags"
        many, size = trial.grow(10 * options.items), f"{trial.names:,} tags"
        for (work, unit), ours in many.items():
            yield Figure(f"{size}: {work}", ours, unit, few[work, unit], against, "<=3")
        micros, left = trial.flush()
        yield Figure(f"{size}: a Flush and its pruning", micros, "µs CPU/name")
        yield Figure(
            f"{size}: disk after a Flush", left, "MB", ALLOWED_MB, "allowed", "<=1"
        )
