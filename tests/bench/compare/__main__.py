"""Measures depcached beside memcached and Redis, and checks every answer."""

import argparse
import math
import signal
import sys
from collections.abc import Callable
from pathlib import Path

import chart
import tables
from measure import measure_rows, run_subcommand
from processes import BenchError
from results import Samples, Verdict, judge
from rows import MOST_ITEMS, ROWS, SUBCOMMANDS, Row

_NAMES = [row.name for row in ROWS] + list(SUBCOMMANDS)
# Below this, wake-ups and other processes distort a server's CPU per key.
_BUSY = 0.8


def _say(text: str) -> None:
    print(f"bench: {text}", file=sys.stderr, flush=True)


def _between(kind: type[float], least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = kind(text)
        if math.isnan(value) or not least <= value <= most:
            raise argparse.ArgumentTypeError(f"must be from {least:,} to {most:,}")
        return value

    return number


def _selection(text: str) -> set[str]:
    groups = {name: {name} for name in _NAMES}
    for row in ROWS:
        for group in ("cpu", *row.name.split("-")):
            groups.setdefault(group, set()).add(row.name)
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


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=__doc__,
        epilog=f"Rows: {', '.join(_NAMES)}. Either half of a name, such as read32 "
        "or zipf, selects the CPU rows that have it, and cpu selects them all.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--only", type=_selection, default=set(_NAMES), metavar="ROW,...")
    for flag, kind, default, text in (
        ("--items", _between(int, 1000, MOST_ITEMS), 1_000_000, "keys"),
        ("--runs", _between(int, 1, 1000), 5, "interleaved runs of each server"),
        ("--seconds", _between(float, 0.001, 3600), 0.5, "length of one run"),
        ("--connections", _between(int, 1, 32), 32, "for the 32 requests in flight"),
    ):
        add(flag, type=kind, default=default, metavar="N", help=f"{text} ({default})")
    add("--no-latency", dest="latency", action="store_false", help="no open loop")
    add("--traces", type=_traces, default=[], metavar="DIR", help="for hit-ratio")
    add("--depcached", type=Path, metavar="PATH", help="the server of the CPU rows")
    add("--no-build", action="store_true", help="install and build nothing")
    add("--output", type=Path, metavar="DIR", help="for the report (build/bench)")
    add("--bin-dir", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    options.bin_dir = options.bin_dir.absolute()
    options.depcached = (options.depcached or options.bin_dir / "depcached").absolute()
    options.output = options.output or options.bin_dir.parent / "bench"
    return options


def _report(
    measured: list[tuple[Row, list[Samples]]],
    others: list[Verdict],
    options: argparse.Namespace,
) -> None:
    verdicts = [judge(row, sides) for row, sides in measured]
    parts = [tables.verdict_table(verdicts + others)]
    if measured:
        parts += [
            tables.method(options),
            tables.side_table(measured),
            tables.mix_table(measured),
        ]
    report = "\n\n".join(filter(None, parts)) + "\n"
    print(report, end="", flush=True)
    (options.output / "performance.md").write_text(report, encoding="utf-8")
    picture = options.output / "performance.svg"
    if measured:
        picture.write_text(chart.draw(verdicts), encoding="utf-8")
    else:
        picture.unlink(missing_ok=True)
    _say(f"the report is in {str(options.output)!r}")


def main() -> int:
    """Fails on a wrong answer. A missed target is a result, not a failure."""
    options = _parse_options()
    options.output.mkdir(parents=True, exist_ok=True)
    measured: list[tuple[Row, list[Samples]]] = []
    others: list[Verdict] = []
    failures: list[str] = []
    try:
        rows = [row for row in ROWS if row.name in options.only]
        for row, sides in measure_rows(rows, options):
            measured.append((row, sides))
            _say(f"{row.name}: {judge(row, sides).ratio:.2f}x")
            if (least := min(side.utilisation for side in sides)) < _BUSY:
                _say(f"a server was only {least:.0%} busy; are both cores free?")
    except BenchError as error:
        failures.append(str(error))
    for name in filter(options.only.__contains__, SUBCOMMANDS):
        if name == "hit-ratio" and not options.traces:
            _say("skipping hit-ratio, which needs --traces DIR")
            continue
        _say(f"running {name}")
        try:
            others += run_subcommand(name, options)
        except BenchError as error:
            failures.append(str(error))
    if measured or others:
        _report(measured, others, options)
    for failure in failures:
        _say(failure)
    return 1 if failures else 0


if __name__ == "__main__":
    # Unwinding stops the servers.
    for stop in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: sys.exit(128 + number))
    try:
        sys.exit(main())
    except OSError as error:
        sys.exit(f"bench: {error}")
