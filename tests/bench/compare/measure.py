"""Runs the rows."""

import json
import subprocess
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace

from processes import BenchError, Load, Server
from results import Samples, Verdict
from rows import SUBCOMMANDS, Row, Side

_WARM_UP_SECONDS = 0.1


def measure_rows(
    rows: list[Row], options: Namespace
) -> Iterator[tuple[Row, list[Samples]]]:
    """Loads each server once, and stops it after the last row that uses it."""
    servers: dict[tuple[str, str, str], Server] = {}
    with ExitStack() as stack:
        for index, row in enumerate(rows):
            for side in row.sides:
                if row.server_of(side) not in servers:
                    server = Server(side.program, options)
                    servers[row.server_of(side)] = stack.enter_context(closing(server))
            used = [servers[row.server_of(side)] for side in row.sides]
            yield row, _measure_row(row, used, options)
            needed = {r.server_of(s) for r in rows[index + 1 :] for s in r.sides}
            for key in servers.keys() - needed:
                servers.pop(key).close()


def _store_items(row: Row, side: Side, server: Server, options: Namespace) -> None:
    if side.program == "depcached":
        side = replace(side, protocol="pipeline")
    with closing(Load(row, side, server, options)) as load:
        load.run("load")
    server.loaded = True


def _measure_row(row: Row, servers: list[Server], options: Namespace) -> list[Samples]:
    sides = [Samples(side.name) for side in row.sides]
    with ExitStack() as stack:
        loads = []
        for side, server in zip(row.sides, servers, strict=True):
            if not server.loaded:
                _store_items(row, side, server, options)
            load = stack.enter_context(closing(Load(row, side, server, options)))
            load.run(f"closed {min(_WARM_UP_SECONDS, options.seconds)}")
            loads.append(load)
        turns = list(zip(sides, loads, strict=True))
        for _ in range(options.runs):
            for samples, load in turns:
                samples.runs.append(load.run(f"closed {options.seconds}"))
            if options.latency:
                for samples, load in turns:
                    samples.latency = load.run(f"open {options.seconds / 2} {row.rate}")
            # No side always runs first.
            turns.append(turns.pop(0))
    return sides


def run_subcommand(name: str, options: Namespace) -> Iterator[Verdict]:
    """Runs one subcommand of depcache-bench, which starts its own servers."""
    command = [str(options.bin_dir / "depcache-bench"), name, "--json"]
    if most := SUBCOMMANDS[name]:
        command.append(f"--items={min(options.items, most)}")
    commands = [command]
    if name == "hit-ratio":
        commands = [[*command, str(trace)] for trace in options.traces]
    for command in commands:
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        if done.returncode != 0:
            raise BenchError(f"depcache-bench {name} failed")
        for line in done.stdout.splitlines():
            yield Verdict(**json.loads(line))
