"""Finds the rows. Each file in rows/ is a family, and no list names them.

The first line of a file is its line in --help. A family takes its sizes from
--items, --runs and --seconds, so the smoke test can run it at a tiny size.

NAME.cc runs in depcache-bench, on the core or against a server. It registers
one function that returns figures; see support/row.h, and restart.cc for a model.

NAME.py starts peers, or programs in any language. It defines measure(options),
which yields each Figure, and any Markdown that should follow the table; see
footprint.py. If it lists ROWS, those can be picked one by one, and it runs the
ones in options.only. If there is also a NAME.cc, it runs that by run_native.

The family of a client library starts its name with that folder of clients/.
"""

import importlib
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .figures import Figure
from .processes import run_native

_DIRECTORY = Path(__file__).resolve().parents[1] / "rows"
_CLIENTS = Path(__file__).resolve().parents[3] / "clients"


@dataclass(frozen=True)
class Family:
    name: str
    summary: str
    rows: Sequence[str]
    measure: Callable[[Namespace], Iterator[Figure | str]]


def _family(stem: str) -> Family:
    name = stem.replace("_", "-")
    if (_DIRECTORY / f"{stem}.py").exists():
        module = importlib.import_module(f"rows.{stem}")
        summary = (module.__doc__ or "").partition("\n")[0]
        return Family(name, summary, getattr(module, "ROWS", [name]), module.measure)
    source = (_DIRECTORY / f"{stem}.cc").read_text(encoding="utf-8")
    summary = source.partition("\n")[0].removeprefix("// ")
    return Family(name, summary, [name], partial(run_native, stem))


def _order(stem: str) -> tuple[bool, str]:
    return not (_CLIENTS / stem.partition("_")[0]).is_dir(), stem


def find_families() -> list[Family]:
    """Those of the client libraries come first: they show what an application gets."""
    files = [*_DIRECTORY.glob("*.py"), *_DIRECTORY.glob("*.cc")]
    return [_family(stem) for stem in sorted({f.stem for f in files}, key=_order)]


def selectors(families: list[Family]) -> dict[str, set[str]]:
    """The rows that each word of --only picks."""
    picks: dict[str, set[str]] = {}
    for family in families:
        for row in family.rows:
            parts = [] if row == family.name else row.split("-")
            for word in (family.name, row, *parts):
                picks.setdefault(word, set()).add(row)
    return picks
