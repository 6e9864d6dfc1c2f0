"""Server CPU per key, rate and latency, beside memcached and Redis."""

from argparse import Namespace
from collections.abc import Iterator

from harness.compare import Row, compare
from harness.figures import Figure
from harness.processes import Side

_TAGGED = Side("depcached", "depcached", "pipeline", "server")
_UNTAGGED = Side("depcached", "depcached", "pipeline")
_MEMCACHED = Side("memcached", "memcached", "memcached")
_REDIS = Side("Redis", "redis", "redis")
_READS = (_TAGGED, _MEMCACHED, _REDIS)
_TAGS = (
    _TAGGED,
    Side("memcached, version keys", "memcached", "memcached", "versions"),
    Side("Redis, version keys", "redis", "redis", "versions"),
    Side("Redis, tag sets", "redis", "redis", "server"),
)
_WRITES = (_UNTAGGED, _MEMCACHED, _REDIS)
_UNARY = (
    Side("depcached", "depcached", "get"),
    Side("empty gRPC service", "empty", "get"),
)
_PORT = (Side("depcached", "depcached", "memcached"), _MEMCACHED)

# The fields of Row, in its order.
_WORK = (
    ("read128", "Pipeline reads, 128 keys, 3 tags", "read", 128, 2000, "<=0.5", _READS),
    ("read32", "Pipeline reads, 32 keys, 3 tags", "read", 32, 5000, "<=0.85", _READS),
    ("write32", "Pipeline writes, 32 keys", "write", 32, 5000, "<=1", _WRITES),
    ("tagwrite32", "Pipeline writes, 32 keys, 3 tags", "write", 32, 2000, "", _TAGS),
    ("unary", "unary Get", "read", 1, 10000, "<=1.15", _UNARY),
    ("port1", "memcached port, 1 key", "read", 1, 10000, "<=0.9", _PORT),
    ("port32", "memcached port, 32 keys", "read", 32, 5000, "<=0.7", _PORT),
    (
        "mix",
        "95% reads, 32 keys, 3 tags, invalidations",
        "mix",
        32,
        2000,
        "<=0.33",
        _TAGS,
    ),
)

_BUSY_ROWS = tuple(
    Row(
        f"{name}-{keys.lower()}",
        f"{title}, {keys}",
        work,
        batch,
        rate,
        target,
        sides,
        zipf=keys == "Zipf",
        others=(_MEMCACHED,) if sides is _UNARY else (),
    )
    for name, title, work, batch, rate, target, sides in _WORK
    for keys in ("uniform", "Zipf")
)
_IDLE_ROW = Row(
    "idle",
    "a lone Pipeline message to an idle server",
    "read",
    batch=1,
    rate=0,
    target="<=1.5",
    sides=(_UNTAGGED, _REDIS),
    zipf=False,
    others=(_MEMCACHED,),
)
_COMPARISONS = (*_BUSY_ROWS, _IDLE_ROW)

ROWS = [row.name for row in _COMPARISONS]


def measure(options: Namespace) -> Iterator[Figure | str]:
    return compare([row for row in _COMPARISONS if row.name in options.only], options)
