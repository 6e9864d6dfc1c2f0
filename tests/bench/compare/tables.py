"""The results as Markdown tables, padded so that they read well as text."""

import os
import re
import subprocess
from argparse import Namespace
from pathlib import Path
from statistics import median

from results import Samples, Verdict
from rows import Row


def _table(header: list[str], lines: list[list[str]]) -> str:
    cells = [[cell.replace("|", r"\|") for cell in line] for line in [header, *lines]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(
        f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells
    )


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def target_text(target: str | None) -> str:
    return f"{'≤' if target[0] == '<' else '≥'} {target[2:]}x" if target else ""


def verdict_table(verdicts: list[Verdict]) -> str:
    header = "work,ours,peer,unit,against,ratio,spread,target,result"
    lines = [
        [
            v.row,
            _number(v.ours),
            _number(v.peer),
            v.unit,
            v.peer_name,
            "" if v.ratio is None else f"{v.ratio:.2f}x",
            "{:.2f} to {:.2f}".format(*v.spread) if v.spread else "",
            target_text(v.target),
            {True: "met", False: "missed", None: ""}[v.met],
        ]
        for v in verdicts
    ]
    return _table(header.split(","), lines)


def side_table(measured: list[tuple[Row, list[Samples]]]) -> str:
    header = "row,server,µs CPU/key,spread,keys/s,server busy"
    header += ",open loop requests/s,p50 µs,p99 µs,p99.9 µs"
    lines = [
        [
            row.name,
            side.name,
            f"{median(side.cpu_per_key):.3f}",
            f"{min(side.cpu_per_key):.3f} to {max(side.cpu_per_key):.3f}",
            f"{side.keys_per_second:,.0f}",
            f"{side.utilisation:.0%}",
            f"{row.rate:,}" if side.latency else "",
            *(
                f"{side.latency[name] * 1e6:,.0f}" if side.latency else ""
                for name in ("p50", "p99", "p999")
            ),
        ]
        for row, sides in measured
        for side in sides
    ]
    return _table(header.split(","), lines)


def mix_table(measured: list[tuple[Row, list[Samples]]]) -> str:
    """Shows that the sides of the mix did like work. Empty without a mix."""
    header = "row,server,hit ratio,refills per read,invalidations per million reads"
    header += ",stale hits"
    lines = [
        [
            row.name,
            side.name,
            f"{side.total('hits') / side.total('reads'):.2%}",
            f"{side.total('writes') / side.total('reads'):.2%}",
            f"{1e6 * side.total('invalidations') / side.total('reads'):.1f}",
            f"{side.total('stale_hits'):,.0f}",
        ]
        for row, sides in measured
        if row.work == "mix"
        for side in sides
    ]
    return _table(header.split(","), lines) if lines else ""


def _version(program: str) -> str:
    output = subprocess.check_output([program, "--version"], text=True)
    found = re.search(r"\d+(\.\d+)+", output)
    return found[0] if found else "of unknown version"


def method(options: Namespace) -> str:
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{options.items:,} keys of 17 bytes with 100-byte values; 32 requests in "
        f"flight on {options.connections} connection(s); median of {options.runs} "
        f"interleaved runs of {options.seconds:g} s, with the lowest and highest "
        f"as the spread. memcached {_version('memcached')}, Redis "
        f"{_version('redis-server')}, {len(os.sched_getaffinity(0))} core(s) of "
        f"{cpu[1] if cpu else os.uname().machine}."
    )
