"""Measures clusters on loopback, with a three-member etcd, and prints a table.

    clients/python/run_tests.sh build/bin/depcached -s tests/cluster/measure.py

It takes about a minute. pytest only supplies the environment, and collects this
file only when it is named. DEPCACHE_MEASURE_NODES (1,3,5) gives the cluster
sizes, and DEPCACHE_MEASURE_SECONDS (1.5) the length of each timed run.

Calls are unary RPCs from this one Python process, whose own time is part of each
latency and may limit a rate. CPU is that of whole processes, idle work included.
"""

import contextlib
import io
import itertools
import os
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
import pytest
from rig import Node, Rig
from server_fixtures import Server

from depcache import Client, proto

SIZES = [int(n) for n in os.environ.get("DEPCACHE_MEASURE_NODES", "1,3,5").split(",")]
SECONDS = float(os.environ.get("DEPCACHE_MEASURE_SECONDS", "1.5"))
VALUE = bytes(100)
BATCH = 32
JOIN_KEYS = 10_000

# The label of a row, and its cell.
Column = dict[str, str]


@dataclass
class Run:
    """One timed run. All its figures are seconds."""

    latencies: list[float]
    elapsed: float
    node_cpu: float
    etcd_cpu: float

    def percentile(self, n: int) -> float:
        return statistics.quantiles(self.latencies, n=100, method="inclusive")[n - 1]


@dataclass
class Target:
    """Where calls go, and whose CPU counts."""

    channel: grpc.Channel
    clients: Sequence[Client]
    etcd_pids: Sequence[int] = ()

    def node_cpu(self) -> float:
        return sum(c.get_stats().cpu_time.ToNanoseconds() for c in self.clients) / 1e9

    def etcd_cpu(self) -> float:
        ticks = 0
        for pid in self.etcd_pids:
            fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
            ticks += int(fields[11]) + int(fields[12])  # utime and stime
        return ticks / os.sysconf("SC_CLK_TCK")

    def run(self, method: str, request: Callable[[], Any], callers: int = 1) -> Run:
        """Each caller makes one call after another, and at least two."""
        call = self.channel.unary_unary(f"/depcache.v1.CacheService/{method}")
        call(request().SerializeToString(), timeout=30)

        def caller(end: float) -> list[float]:
            latencies: list[float] = []
            while time.perf_counter() < end or len(latencies) < 2:
                message = request().SerializeToString()
                sent = time.perf_counter()
                call(message, timeout=30)
                latencies.append(time.perf_counter() - sent)
            return latencies

        nodes, etcd, start = self.node_cpu(), self.etcd_cpu(), time.perf_counter()
        with futures.ThreadPoolExecutor(callers) as pool:
            parts = list(pool.map(caller, [start + SECONDS] * callers))
        return Run(
            list(itertools.chain(*parts)),
            time.perf_counter() - start,
            self.node_cpu() - nodes,
            self.etcd_cpu() - etcd,
        )


def store(client: Client, keys: Sequence[str]) -> None:
    for first in range(0, len(keys), 1000):
        results = client.batch(
            proto.Operation(set=proto.SetRequest(key=key, value=VALUE))
            for key in keys[first : first + 1000]
        )
        assert all(each.set.outcome == proto.SET_OUTCOME_STORED for each in results)


def local_and_forwarded_keys(nodes: Sequence[Node]) -> tuple[list[str], list[str]]:
    """A key is the first node's own if reading it raises that node's hits."""
    client = nodes[0].client
    local: list[str] = []
    forwarded: list[str] = []
    hits = client.get_stats().hits
    while len(local) < BATCH or (len(nodes) > 1 and len(forwarded) < BATCH):
        key = f"read{len(local) + len(forwarded)}"
        store(client, [key])
        assert client.get(key).found
        before, hits = hits, client.get_stats().hits
        (local if hits > before else forwarded).append(key)
    return local[:BATCH], forwarded[:BATCH]


def reads(target: Target, kind: str, keys: Sequence[str]) -> Column:
    cycle = itertools.cycle(keys)
    single = target.run("Get", lambda: proto.GetRequest(key=next(cycle)))
    batch = target.run("BatchGet", lambda: proto.BatchGetRequest(keys=keys))
    assert all(read.found for read in target.clients[0].batch_get(keys))
    column = {}
    for name, run, size in ("Get", single, 1), (f"BatchGet of {BATCH}", batch, BATCH):
        cpu = run.node_cpu / len(run.latencies) / size
        column[f"{kind} {name}: p50, µs"] = f"{run.percentile(50) * 1e6:,.0f}"
        column[f"{kind} {name}: nodes' CPU a key, µs"] = f"{cpu * 1e6:,.1f}"
    return column


def invalidations(target: Target) -> Column:
    numbers = itertools.count()

    def run(callers: int, names: int) -> Run:
        def request() -> proto.InvalidateTagRequest:
            tags = [f"tag{next(numbers)}" for _ in range(names)]
            return proto.InvalidateTagRequest(tags=tags)

        return target.run("InvalidateTag", request, callers)

    alone = run(1, 1)
    column = {
        f"invalidation, 1 caller: p{n}, ms": f"{alone.percentile(n) * 1e3:.2f}"
        for n in (50, 99)
    }
    for load, callers, names in ("64 callers", 64, 1), ("128 names a call", 1, 128):
        busy = run(callers, names)
        count = len(busy.latencies) * names
        row = f"invalidation, {load}"
        column[f"{row}: names a second"] = f"{count / busy.elapsed:,.0f}"
        column[f"{row}: nodes' CPU a name, µs"] = f"{busy.node_cpu / count * 1e6:,.0f}"
        if target.etcd_pids:
            cpu = busy.etcd_cpu / count
            column[f"{row}: etcd's CPU a name, µs"] = f"{cpu * 1e6:,.0f}"
    return column


def join(rig: Rig) -> Column:
    client = rig.nodes[0].client
    keys = [f"join{i}" for i in range(JOIN_KEYS)]
    store(client, keys)
    rig.form(1)
    missed = sum(not read.found for read in client.batch_get(keys)) / len(keys)
    cell = f"{missed:.1%} ({1 / len(rig.nodes):.1%})"
    return {"keys that miss after one more node joins (ideal)": cell}


def standalone(directory: Path) -> Column:
    server = Server(directory)
    try:
        with (
            Client(server.address, timeout=30) as client,
            grpc.insecure_channel(server.address) as channel,
        ):
            keys = [f"read{i}" for i in range(BATCH)]
            store(client, keys)
            target = Target(channel, [client])
            return reads(target, "local", keys) | invalidations(target)
    finally:
        server.kill()


@contextlib.contextmanager
def quiet_rig(directory: Path) -> Iterator[Rig]:
    """Keeps the nodes' logs out of the output. They stay in `directory`."""
    rig = Rig(directory)
    try:
        yield rig
    finally:
        with contextlib.redirect_stdout(io.StringIO()):
            rig.close()


def cluster(directory: Path, size: int) -> Column:
    with quiet_rig(directory) as rig:
        pids = [member.process.pid for member in rig.start_etcd(3).members]
        nodes = rig.form(size)
        local, forwarded = local_and_forwarded_keys(nodes)
        with grpc.insecure_channel(nodes[0].address) as channel:
            target = Target(channel, [node.client for node in nodes], pids)
            column = reads(target, "local", local)
            if forwarded:
                column |= reads(target, "forwarded", forwarded)
            # The joiner would otherwise have to copy every tag invalidated below.
            joined = join(rig)
            rig.nodes[-1].stop()
            rig.settle()
            return column | invalidations(target) | joined


def table(columns: dict[str, Column]) -> str:
    rows = [["", *columns], ["---", *["---:"] * len(columns)]]
    rows += [
        [label, *(column.get(label, "") for column in columns.values())]
        for label in max(columns.values(), key=len)
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def test_print_the_table(tmp_path_factory: pytest.TempPathFactory) -> None:
    columns = {"standalone": standalone(tmp_path_factory.mktemp("standalone"))}
    for size in SIZES:
        name = "1 node" if size == 1 else f"{size} nodes"
        columns[name] = cluster(tmp_path_factory.mktemp("cluster"), size)
    print(f"\n{table(columns)}")
