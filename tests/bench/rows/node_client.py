"""The Node client beside ioredis: a lone get, and 64 concurrent ones.

Both run in one process and take turns, each against its own server. The CPU time
is that of the client and the server together.
"""

import subprocess
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from harness.contest import CPU, ELAPSED, OURS, Contest, on_last_core
from harness.figures import Figure
from harness.processes import BenchError, Server

ROWS = ["node-lone", "node-concurrent"]

_FOLDER = Path(__file__).resolve().parents[3] / "clients/node"
_PEERS = {"ioredis": "ioredis", "pipelined": "ioredis, auto-pipelining"}
_WARM_UP_TURNS = 20


def _compare(
    contest: Contest, callers: int, peer: str, targets: dict[str, str]
) -> Iterator[Figure]:
    style = str(callers)
    for client in (OURS, peer):  # Lets the compiler warm up.
        contest.work(client, style, _WARM_UP_TURNS * contest.turn_seconds)
    work = "a lone get" if callers == 1 else f"{callers} concurrent gets"
    return contest.compare(f"Node, {work}", style, peer, _PEERS[peer], targets)


def measure(options: Namespace) -> Iterator[Figure]:
    if subprocess.run([_FOLDER / "check", "build"], check=False).returncode != 0:
        raise BenchError("the Node client did not build")
    with (
        closing(Server("depcached", options)) as ours,
        closing(Server("redis", options)) as redis,
    ):
        ports = [f"127.0.0.1:{ours.port('grpc')}", str(redis.port("redis"))]
        command = on_last_core("node", _FOLDER / "dist/bench/gets.js", *ports)
        with closing(Contest(command, ours, redis, options)) as contest:
            if "node-lone" in options.only:
                yield from _compare(contest, 1, "ioredis", {CPU: "", ELAPSED: "<=2"})
            if "node-concurrent" in options.only:
                for peer in _PEERS:
                    yield from _compare(contest, 64, peer, {CPU: "<=1"})
