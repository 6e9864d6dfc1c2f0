"""A shop: server CPU per page view, with dependencies and with the peers' ways.

A page has 5 fragments, and a fragment 3 rows. For each 19 views a row is rewritten,
and what misses is filled again. Every server gets the same views and rewrites, and
a stale page, fragment or row fails the run. load/shop_traffic.h has the users.

Redis keeps a set of dependents for each key; see shop.lua. On memcached each row has
a version key. Its client is taken to know a page's 15 rows without asking, so a view
that hits is one multiget.
"""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import redis
from harness.compare import Samples, in_turns, judge
from harness.figures import Figure, table
from harness.processes import Load, Server, Side, say

_SIDES = (
    Side("depcached", "depcached", "pipeline"),
    Side("Redis, Lua and dependent sets", "redis", "redis"),
    Side("memcached, version keys", "memcached", "memcached", "versions"),
)
_BATCH = 32
# With uniform views, the hit ratio is then within 2% of where it settles.
_WARM_UP_VIEWS_PER_ITEM = 0.3


@dataclass(frozen=True)
class _Row:
    name: str
    title: str
    zipf: bool
    # How many users share each request.
    users: int
    # Sets the length of a run.
    views_per_second: int
    target: str


_ROWS = (
    _Row(
        "shop-uniform", "32 users a request, uniform", False, _BATCH, 100_000, "<=0.25"
    ),
    _Row("shop-unbatched", "1 user a request, uniform", False, 1, 30_000, ""),
    _Row("shop-zipf", "32 users a request, Zipf", True, _BATCH, 100_000, "<=0.25"),
)
ROWS = [row.name for row in _ROWS]


def _open_shop(side: Side, zipf: bool, options: Namespace, stack: ExitStack) -> Load:
    server = stack.enter_context(closing(Server(side.program, options)))
    if side.program == "redis":
        with redis.Redis("127.0.0.1", server.port("redis")) as client:
            client.function_load(Path(__file__).with_suffix(".lua").read_text())
    flags = {"work": "shop", "zipf": zipf, "connections": options.connections}
    load = stack.enter_context(closing(Load(side, server, options, **flags)))
    load.run("load")
    load.run(f"views {int(_WARM_UP_VIEWS_PER_ITEM * options.items)} {_BATCH}")
    return load


def _measure_row(row: _Row, loads: Sequence[Load], options: Namespace) -> list[Samples]:
    sides = [Samples(side.name) for side in _SIDES]
    views = int(row.views_per_second * options.seconds)
    for load in loads:  # Ends the views that the users of another row had begun.
        load.run(f"views {views // 10} {row.users}")
    for samples, load in in_turns(list(zip(sides, loads, strict=True)), options.runs):
        samples.runs.append(load.run(f"views {views} {row.users}"))
    return sides


def _detail(row: _Row, side: Samples) -> list[str]:
    views = side.total("reads")
    return [
        row.name,
        side.name,
        f"{side.median_cpu:.2f}",
        f"{side.utilisation:.0%}",
        f"{views:,.0f}",
        f"{side.total('hits') / views:.1%}",
        *(
            f"{side.total(count) / views:.3f}"
            for count in ("invalidations", "writes", "refused_writes", "keys_read")
        ),
        f"{side.total('round_trips') / views:.3f}",
    ]


def measure(options: Namespace) -> Iterator[Figure | str]:
    lines = []
    for zipf in False, True:
        rows = [row for row in _ROWS if row.zipf == zipf and row.name in options.only]
        if not rows:
            continue
        with ExitStack() as stack:
            loads = [_open_shop(side, zipf, options, stack) for side in _SIDES]
            for row in rows:
                sides = _measure_row(row, loads, options)
                lines += [_detail(row, side) for side in sides]
                figure = judge(f"shop, {row.title}", "view", sides, row.target)
                say(f"{row.name}: {figure.ratio:.2f}x")
                yield figure
    yield (
        f"The shop has {options.items // 10:,} pages, twice as many fragments and "
        "three times as many rows. The last five columns are per view."
    )
    header = "row,server,µs CPU/view,server busy,views,pages that hit"
    yield table(header + ",rewrites,fills,refused fills,keys read,round trips", lines)
