"""A near reader with the Python client: reader.py blocking|asyncio ADDRESS KEYS LOG

Two threads or tasks share a client, and go round the keys every 10 ms. They get each
key that they found last time, and then the others in a batch. Every fourth round
accepts stale items. tests/history/near_reads.h has the format of the log.

A reader closes its client and exits at the end of its input. This one takes a line of
input as the log for a child, which it forks. It prints the child's exit code.
"""

import asyncio
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import depcache
from depcache import proto

PAUSE = 0.01
CHILD_ROUNDS = 30


class Rounds:
    """What one thread or task is to read, and what it got."""

    def __init__(
        self, client: depcache.Client | depcache.AsyncClient, log: str
    ) -> None:
        self.client, self.log = client, os.open(log, os.O_WRONLY | os.O_APPEND)
        self.keys = Path(sys.argv[3]).read_text().split()
        self.found: set[str] = set()
        self.number = self.near_hits = 0

    def next(self) -> list[list[str]]:
        self.number += 1
        missed = [key for key in self.keys if key not in self.found]
        return [[key] for key in self.found] + [missed] * bool(missed)

    @property
    def max_staleness(self) -> int:
        return int(self.number % 4 == 0)

    def _count_hits(self) -> int:
        # Asking would tell the client of a fork that its reads have to notice.
        return self.client.near_stats().hits if self.number > 1 else 0

    @contextlib.contextmanager
    def recording(self, keys: Sequence[str]) -> Iterator[list[proto.GetResponse]]:
        items: list[proto.GetResponse] = []
        hits, start = self._count_hits(), time.monotonic_ns()
        with contextlib.suppress(depcache.CacheError):
            yield items
        call = f"{start} {time.monotonic_ns()} {self.max_staleness * 10**9}"
        near = self._count_hits() > hits
        self.near_hits += near
        self.found.difference_update(keys)
        lines = ""
        for key, item in zip(keys, items, strict=False):
            answer = "miss"
            if item.found:
                self.found.add(key)
                answer = "stale" if item.stale else "near" if near else "hit"
            value = item.value.partition(b":")[0].decode()
            lines += f"{call} {answer} {item.version} {key} {value}\n"
        os.write(self.log, lines.encode())


def read(client: depcache.Client, log: str, done: Callable[[Rounds], bool]) -> None:
    rounds = Rounds(client, log)
    while not done(rounds):
        for keys in rounds.next():
            with rounds.recording(keys) as items:
                if len(keys) > 1:
                    items += client.batch_get(keys, max_staleness=rounds.max_staleness)
                else:
                    items += [client.get(keys[0], max_staleness=rounds.max_staleness)]
        time.sleep(PAUSE)


async def read_in_task(client: depcache.AsyncClient, log: str) -> None:
    rounds = Rounds(client, log)
    while True:
        for keys in rounds.next():
            tolerance = rounds.max_staleness
            with rounds.recording(keys) as items:
                if len(keys) > 1:
                    items += await client.batch_get(keys, max_staleness=tolerance)
                else:
                    items += [await client.get(keys[0], max_staleness=tolerance)]
        await asyncio.sleep(PAUSE)


def fork(client: depcache.Client, log: str) -> int:
    """The child reads until it has had near hits, and exits as a program would."""
    parent = os.getpid()
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

    def done(rounds: Rounds) -> bool:
        enough = rounds.number > CHILD_ROUNDS and rounds.near_hits > 0
        return enough or os.getppid() != parent

    # Meanwhile the parent's copies are recalled, and it has time left.
    time.sleep(0.1)
    read(client, log, done)
    sys.exit()


def run_blocking(client: depcache.Client, log: str) -> None:
    stop = threading.Event()
    arguments = client, log, lambda _: stop.is_set()
    threads = [threading.Thread(target=read, args=arguments) for _ in range(2)]
    with client:
        for thread in threads:
            thread.start()
        for line in sys.stdin:
            print(fork(client, line.strip()), flush=True)
        stop.set()
        for thread in threads:
            thread.join()


async def run_asyncio(client: depcache.AsyncClient, log: str) -> None:
    async with client, asyncio.TaskGroup() as group:
        tasks = [group.create_task(read_in_task(client, log)) for _ in range(2)]
        await asyncio.to_thread(sys.stdin.read)
        for task in tasks:
            task.cancel()


if __name__ == "__main__":
    variant, address, _, log = sys.argv[1:]
    kind = depcache.Client if variant == "blocking" else depcache.AsyncClient
    client = kind(address, timeout=0.5, near_bytes=1 << 20)
    if isinstance(client, depcache.Client):
        run_blocking(client, log)
    else:
        asyncio.run(run_asyncio(client, log))
