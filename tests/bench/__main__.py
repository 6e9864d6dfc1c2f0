"""Measures depcached beside memcached and Redis, and checks every answer."""

import argparse
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from harness import chart
from harness.families import Family, find_families, selectors
from harness.figures import Figure, figure_table
from harness.host import Watch, cores_awake
from harness.processes import BenchError, say

_MOST_ITEMS = 100_000_000


def _between(kind: type[float], least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = kind(text)
        if math.isnan(value) or not least <= value <= most:
            raise argparse.ArgumentTypeError(f"must be from {least:,} to {most:,}")
        return value

    return number


def _selection(groups: dict[str, set[str]], text: str) -> set[str]:
    for word in text.split(","):
        if word not in groups:
            raise argparse.ArgumentTypeError(
                f"there is no row {word!r}; choose from {', '.join(groups)}"
            )
    return {name for word in text.split(",") for name in groups[word]}


def _traces(text: str) -> list[Path]:
    traces = sorted(Path(text).glob("*.trace*"))
    if not traces:
        raise argparse.ArgumentTypeError(f"{text!r} holds no *.trace or *.trace.xz")
    return traces


def _list_rows(families: list[Family]) -> str:
    width = max(len(family.name) for family in families) + 2
    lines = ["rows:"]
    for family in families:
        lines.append(f"  {family.name:{width}}{family.summary}")
        if len(family.rows) > 1:
            names = textwrap.wrap(", ".join(family.rows), 64, break_on_hyphens=False)
            lines += [" " * (width + 4) + line for line in names]
    lines.append(
        "\n--only also takes a part of an indented name, such as read32 or zipf."
    )
    return "\n".join(lines)


def _parse_options(families: list[Family]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog=_list_rows(families),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "--only",
        type=partial(_selection, selectors(families)),
        default={row for family in families for row in family.rows},
        metavar="ROW,...",
        help="the rows to run (all)",
    )
    for flag, kind, default, text in (
        ("--items", _between(int, 1000, _MOST_ITEMS), 1_000_000, "keys"),
        ("--runs", _between(int, 1, 1000), 5, "samples behind a median"),
        (
            "--seconds",
            _between(float, 0.001, 3600),
            0.5,
            "length of a CPU run; others are multiples",
        ),
        ("--connections", _between(int, 1, 32), 32, "for the 32 requests in flight"),
    ):
        add(flag, type=kind, default=default, metavar="N", help=f"{text} ({default})")
    add("--no-latency", dest="latency", action="store_false", help="no open loop")
    add("--keep-awake", action="store_true", help="let no core halt, for a shared host")
    add(
        "--traces",
        type=_traces,
        default=[],
        metavar="DIR",
        help="for hit-ratio and replay",
    )
    add("--depcached", type=Path, metavar="PATH", help="for the rows in Python")
    add("--memory", metavar="SIZE", help="for the server of a row in C++")
    add("--threads", metavar="N", help="for the server of a row in C++")
    add("--server", metavar="HOST:PORT", help="measure a running server")
    add("--no-build", action="store_true", help="use the programs as they are")
    add("--output", type=Path, metavar="DIR", help="for the report (build/bench)")
    add("--bin-dir", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.server is not None and (options.memory or options.threads):
        parser.error("--memory and --threads cannot change a running --server")
    options.bin_dir = options.bin_dir.absolute()
    options.depcached = (options.depcached or options.bin_dir / "depcached").absolute()
    options.output = options.output or options.bin_dir.parent / "bench"
    return options


def _version(program: str) -> str:
    if not shutil.which(program):
        return "not installed"
    output = subprocess.check_output([program, "--version"], text=True)
    found = re.search(r"\d+(\.\d+)+", output)
    return found[0] if found else "of unknown version"


def _machine(options: argparse.Namespace) -> str:
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{options.items:,} keys of 17 bytes with 100-byte values, unless a row says "
        f"otherwise. memcached {_version('memcached')}, Redis "
        f"{_version('redis-server')}, {len(os.sched_getaffinity(0))} core(s) of "
        f"{cpu[1] if cpu else os.uname().machine}. Unless a row names a language, its "
        "load comes from a client written for the benchmark."
    ) + (" The cores were kept awake." if options.keep_awake else "")


def _report(results: list[Figure | str], options: argparse.Namespace) -> None:
    figures = [result for result in results if isinstance(result, Figure)]
    notes = [result for result in results if isinstance(result, str)]
    parts = [figure_table(figures), _machine(options), *notes]
    report = "\n\n".join(filter(None, parts)) + "\n"
    print(report, end="", flush=True)
    (options.output / "performance.md").write_text(report, encoding="utf-8")
    picture = options.output / "performance.svg"
    if drawn := [figure for figure in figures if figure.spread]:
        picture.write_text(chart.draw(drawn), encoding="utf-8")
    else:
        picture.unlink(missing_ok=True)
    if doubtful := sum(bool(figure.doubts) for figure in figures):
        say(f"do not publish {doubtful} of the figures; the last column says why")
    say(f"the report is in {str(options.output)!r}")


def _with_doubts(result: Figure | str, doubts: tuple[str, ...]) -> Figure | str:
    if isinstance(result, str) or result.is_size:
        return result
    return replace(result, doubts=result.doubts + doubts)


def main() -> int:
    """Fails on a wrong answer. A missed target is a result, not a failure."""
    families = find_families()
    options = _parse_options(families)
    options.output.mkdir(parents=True, exist_ok=True)
    results: list[Figure | str] = []
    failures: list[str] = []
    for family in families:
        if options.only.isdisjoint(family.rows):
            continue
        say(f"running {family.name}")
        try:
            with cores_awake() if options.keep_awake else nullcontext():
                watch = Watch()
                # What a family yielded before it failed is still reported.
                for result in family.measure(options):
                    results.append(_with_doubts(result, watch.doubts()))
        except Exception as error:
            if not isinstance(error, BenchError | OSError):
                traceback.print_exc()
            failures.append(f"{family.name} failed: {error}")
    if results:
        _report(results, options)
    for failure in failures:
        say(failure)
    return 1 if failures else 0


if __name__ == "__main__":
    # Unwinding stops the servers.
    for stop in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: sys.exit(128 + number))
    try:
        sys.exit(main())
    except OSError as error:
        sys.exit(f"bench: {error}")
