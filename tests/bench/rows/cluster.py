"""Reads, invalidations, a join and a crash in a cluster, beside a standalone server.

The members and an etcd of three processes all run on loopback.
Calls are unary RPCs from this one Python process, whose own time is part of each
latency and may limit a rate. CPU is that of whole processes, idle work included.

The row `routed` uses the native load instead, with each message sent to the owner
of its keys. Each member holds as many items as the standalone server, runs on the
same core with one thread, and is loaded in its turn; the CPU of all of them counts.
"""

import contextlib
import io
import itertools
import os
import statistics
import subprocess
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
from harness import processes
from harness.compare import Samples, idle_servers
from harness.figures import Figure
from rig import Member, Rig
from server_fixtures import Server

from depcache import Client, proto

SIZES = {"cluster1": 1, "cluster3": 3, "cluster5": 5}
ROWS = [*SIZES, "routed", "crash"]
ROUTED_SIZES = 3, 5
ROUTED_TARGET = "<=1.3"
VALUE = bytes(100)
BATCH = 32
JOIN_KEYS = 10_000

# Each number, by its work and its unit.
Column = dict[tuple[str, str], float]


@dataclass
class Run:
    """One timed run. All its figures are seconds."""

    latencies: list[float]
    elapsed: float
    member_cpu: float
    etcd_cpu: float

    def percentile(self, n: int) -> float:
        return statistics.quantiles(self.latencies, n=100, method="inclusive")[n - 1]


@dataclass
class Target:
    """Where calls go, and whose CPU counts."""

    channel: grpc.Channel
    clients: Sequence[Client]
    seconds: float
    etcd_pids: Sequence[int] = ()

    def member_cpu(self) -> float:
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

        members, etcd, start = self.member_cpu(), self.etcd_cpu(), time.perf_counter()
        with futures.ThreadPoolExecutor(callers) as pool:
            parts = list(pool.map(caller, [start + self.seconds] * callers))
        return Run(
            list(itertools.chain(*parts)),
            time.perf_counter() - start,
            self.member_cpu() - members,
            self.etcd_cpu() - etcd,
        )


def store(client: Client, keys: Sequence[str]) -> None:
    for first in range(0, len(keys), 1000):
        results = client.batch(
            proto.Operation(set=proto.SetRequest(key=key, value=VALUE))
            for key in keys[first : first + 1000]
        )
        assert all(each.set.outcome == proto.SET_OUTCOME_STORED for each in results)


def local_and_forwarded_keys(members: Sequence[Member]) -> tuple[list[str], list[str]]:
    """A key is the first member's own if reading it raises that member's hits."""
    client = members[0].client
    local: list[str] = []
    forwarded: list[str] = []
    hits = client.get_stats().hits
    while len(local) < BATCH or (len(members) > 1 and len(forwarded) < BATCH):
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
        cpu = run.member_cpu / len(run.latencies) / size
        column[f"{kind} {name}, p50", "µs"] = run.percentile(50) * 1e6
        column[f"{kind} {name}", "µs CPU/key"] = cpu * 1e6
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
        (f"invalidation, 1 caller, p{n}", "ms"): alone.percentile(n) * 1e3
        for n in (50, 99)
    }
    for load, callers, names in ("64 callers", 64, 1), ("128 names a call", 1, 128):
        busy = run(callers, names)
        count = len(busy.latencies) * names
        row = f"invalidation, {load}"
        column[row, "names/s"] = count / busy.elapsed
        column[row, "µs CPU/name"] = busy.member_cpu / count * 1e6
        if target.etcd_pids:
            column[f"{row}, in etcd", "µs CPU/name"] = busy.etcd_cpu / count * 1e6
    return column


def percent_lost_in_a_join(rig: Rig, client: Client, count: int) -> float:
    """Leaves the cluster with the members that it had."""
    keys = [f"join{i}" for i in range(count)]
    store(client, keys)
    (joiner,) = rig.form(1)
    missed = sum(not read.found for read in client.batch_get(keys))
    joiner.stop()
    rig.settle()
    return 100 * missed / count


def standalone(directory: Path, seconds: float) -> Column:
    server = Server(directory)
    try:
        with (
            Client(server.address, timeout=30) as client,
            grpc.insecure_channel(server.address) as channel,
        ):
            keys = [f"read{i}" for i in range(BATCH)]
            store(client, keys)
            target = Target(channel, [client], seconds)
            return reads(target, "local", keys) | invalidations(target)
    finally:
        server.kill()


@contextlib.contextmanager
def new_rig() -> Iterator[Rig]:
    """Keeps the members' logs out of the output."""
    with tempfile.TemporaryDirectory() as directory:
        rig = Rig(Path(directory))
        try:
            yield rig
        finally:
            with contextlib.redirect_stdout(io.StringIO()):
                rig.close()


def cluster(size: int, seconds: float, join_keys: int) -> tuple[Column, float]:
    with new_rig() as rig:
        pids = [each.process.pid for each in rig.start_etcd(3).members]
        members = rig.form(size)
        local, forwarded = local_and_forwarded_keys(members)
        with grpc.insecure_channel(members[0].address) as channel:
            target = Target(
                channel, [member.client for member in members], seconds, pids
            )
            column = reads(target, "local", local)
            if forwarded:
                column |= reads(target, "forwarded", forwarded)
            # The joiner would otherwise have to copy every tag invalidated below.
            lost = percent_lost_in_a_join(rig, members[0].client, join_keys)
            return column | invalidations(target), lost


class Owner(processes.Server):
    """A running member, in the form that a Load takes."""

    def __init__(self, member: Member) -> None:
        self.pid = member.process.pid
        self._port, self._program = int(member.address.split(":")[1]), "member"


def routed_cpu(rig: Rig, size: int, options: Namespace) -> Iterator[Figure]:
    side = processes.Side("depcached", "depcached", "pipeline", "server")
    members = rig.form(size, "--threads=1", f"--memory={256 + options.items // 1000}m")
    table = members[0].call("GetSlots", proto.GetSlotsRequest())
    shares = []
    for member in members:
        core, pid = min(os.sched_getaffinity(0)), member.process.pid
        subprocess.check_output(["taskset", "-apc", str(core), str(pid)])
        own = list(table.addresses).index(member.advertised)
        slots = "".join(str(int(owner == own)) for owner in table.owners)
        shares.append((Owner(member), slots))
    all_items = Namespace(**vars(options) | {"items": size * options.items})

    def cpu() -> float:
        return sum(m.client.get_stats().cpu_time.ToNanoseconds() for m in members) / 1e9

    with contextlib.closing(processes.Server("depcached", options)) as server:
        for work, batch in ("read", 128), ("read", BATCH), ("write", BATCH):
            flags = {"work": work, "batch": batch, "connections": options.connections}
            with contextlib.ExitStack() as stack:
                loads = [processes.Load(side, server, options, **flags)] + [
                    processes.Load(side, owner, all_items, slots=slots, **flags)
                    for owner, slots in shares
                ]
                for load in loads:
                    stack.callback(load.close)
                for load in loads:
                    load.run("load")
                alone, routed = [], []
                sides = Samples("the standalone server"), Samples("a member")
                for _ in range(options.runs):
                    run = loads[0].run(f"closed {options.seconds}")
                    alone.append(run["cpu_seconds"] / run[f"{work}s"])
                    before = cpu()
                    runs = [load.run(f"closed {options.seconds}") for load in loads[1:]]
                    routed.append((cpu() - before) / sum(r[f"{work}s"] for r in runs))
                    sides[0].runs.append(run)
                    sides[1].runs.extend(runs)
            yield Figure(
                f"cluster of {size}: routed Pipeline {work}s, {batch} keys",
                statistics.median(routed) * 1e9,
                "ns CPU/key",
                statistics.median(alone) * 1e9,
                "standalone",
                ROUTED_TARGET,
                doubts=idle_servers(sides),
            )


def wait_after_a_crash(rig: Rig, runs: int) -> Figure:
    (survivor,) = rig.form(1)
    waits = []
    for _ in range(runs):
        (victim,) = rig.form(1)
        victim.kill()
        began = time.perf_counter()
        survivor.client.invalidate_tag("t")
        waits.append(time.perf_counter() - began)
    return Figure("cluster: an invalidation after a crash, longest", max(waits), "s")


def unary_calls(options: Namespace) -> Iterator[Figure]:
    seconds, join_keys = 3 * options.seconds, min(options.items, JOIN_KEYS)
    with tempfile.TemporaryDirectory() as directory:
        alone = standalone(Path(directory), seconds)
    for size in (SIZES[row] for row in SIZES if row in options.only):
        column, lost = cluster(size, seconds, join_keys)
        name = f"cluster of {size}"
        for (work, unit), ours in column.items():
            peer = alone.get((work.replace("forwarded", "local"), unit))
            yield Figure(
                f"{name}: {work}", ours, unit, peer, "standalone" if peer else ""
            )
        yield Figure(
            f"{name}: keys that miss after a join", lost, "%", 100 / (size + 1), "ideal"
        )


def measure(options: Namespace) -> Iterator[Figure]:
    processes.refuse_running_server(options)
    os.environ["DEPCACHED"] = str(options.depcached)
    if SIZES.keys() & options.only:
        yield from unary_calls(options)
    for size in ROUTED_SIZES if "routed" in options.only else ():
        with new_rig() as rig:
            yield from routed_cpu(rig, size, options)
    if "crash" in options.only:
        with new_rig() as rig:
            yield wait_after_a_crash(rig, options.runs)
