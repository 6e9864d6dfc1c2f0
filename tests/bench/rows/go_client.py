"""The Go client beside go-redis: a lone get, and 64 concurrent ones.

Both take turns in one process, on a core of its own, each against its own server.
"""

import subprocess
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from harness.contest import CPU, ELAPSED, OURS, Contest, on_last_core
from harness.figures import Figure
from harness.processes import BenchError, Server

ROWS = ["go-lone", "go-concurrent"]

_MODULE = Path(__file__).resolve().parents[3] / "clients/go/dev"
_PEERS = {"go-redis": "go-redis", "pipelined": "go-redis, auto-pipelining"}


def _compare(
    contest: Contest, goroutines: int, peer: str, targets: dict[str, str]
) -> Iterator[Figure]:
    style = str(goroutines)
    for client in (OURS, peer):  # Opens the connections.
        contest.work(client, style, contest.turn_seconds)
    work = "a lone get" if goroutines == 1 else f"{goroutines} concurrent gets"
    return contest.compare(f"Go, {work}", style, peer, _PEERS[peer], targets)


def program(name: str, options: Namespace) -> Path:
    return Path(options.output, f"go-{name}").absolute()


def build(name: str, options: Namespace) -> None:
    """Builds a program of clients/go/dev."""
    command = ["go", "build", "-o", str(program(name, options)), f"./{name}"]
    if subprocess.run(command, cwd=_MODULE, check=False).returncode != 0:
        raise BenchError("the Go client's benchmark did not build")


def measure(options: Namespace) -> Iterator[Figure]:
    build("bench", options)
    with (
        closing(Server("depcached", options)) as ours,
        closing(Server("redis", options)) as redis,
    ):
        command = on_last_core(
            program("bench", options),
            f"-depcache=127.0.0.1:{ours.port('grpc')}",
            f"-redis=127.0.0.1:{redis.port('redis')}",
        )
        with closing(Contest(command, ours, redis, options)) as contest:
            if "go-lone" in options.only:
                yield from _compare(contest, 1, "go-redis", {ELAPSED: "<=2", CPU: ""})
            if "go-concurrent" in options.only:
                yield from _compare(contest, 64, "go-redis", {CPU: "<=1"})
                # No target, since go-redis calls this mode experimental.
                yield from _compare(contest, 64, "pipelined", {CPU: ""})
