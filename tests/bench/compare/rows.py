"""What is compared with what, and the target of each comparison."""

from dataclasses import dataclass

MOST_ITEMS = 100_000_000


@dataclass(frozen=True)
class Side:
    """One server, and how the load talks to it."""

    name: str
    program: str
    protocol: str
    tags: str = "none"


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    work: str
    batch: int
    # Requests a second in the open loop: within reach of the slowest side.
    rate: int
    # The most CPU per key that depcached may use, relative to the better peer.
    target: float
    # depcached, then its peers.
    sides: tuple[Side, ...]
    zipf: bool

    def server_of(self, side: Side) -> tuple[str, str, str]:
        """Equal for the sides that can share one loaded server."""
        return (side.program, side.tags, self.name if self.work == "mix" else "")


_TAGGED = Side("depcached", "depcached", "pipeline", "server")
_MEMCACHED = Side("memcached", "memcached", "memcached")
_READS = (_TAGGED, _MEMCACHED, Side("Redis", "redis", "redis"))
_MIX = (
    _TAGGED,
    Side("memcached, version keys", "memcached", "memcached", "versions"),
    Side("Redis, version keys", "redis", "redis", "versions"),
    Side("Redis, tag sets", "redis", "redis", "server"),
)
_WRITES = (Side("depcached", "depcached", "pipeline"), _MEMCACHED)
_UNARY = (
    Side("depcached", "depcached", "get"),
    Side("empty gRPC service", "empty", "get"),
)
_PORT = (Side("depcached", "depcached", "memcached"), _MEMCACHED)

_WORK = (
    ("read128", "Pipeline reads, 128 keys, 3 tags", "read", 128, 2000, 0.5, _READS),
    ("read32", "Pipeline reads, 32 keys, 3 tags", "read", 32, 5000, 0.85, _READS),
    ("write32", "Pipeline writes, 32 keys", "write", 32, 5000, 1.0, _WRITES),
    ("unary", "unary Get", "read", 1, 10000, 1.15, _UNARY),
    ("port1", "memcached port, 1 key", "read", 1, 10000, 1.0, _PORT),
    ("port32", "memcached port, 32 keys", "read", 32, 5000, 0.7, _PORT),
    ("mix", "95% reads, 32 keys, 3 tags, invalidations", "mix", 32, 2000, 0.33, _MIX),
)

ROWS = tuple(
    Row(
        f"{name}-{keys.lower()}",
        f"{title}, {keys}",
        work,
        batch,
        rate,
        target,
        sides,
        zipf=keys == "Zipf",
    )
    for name, title, work, batch, rate, target, sides in _WORK
    for keys in ("uniform", "Zipf")
)

# The subcommands of depcache-bench that add to the table, each with the most
# items that it is given, or None if --items does not apply. Churn writes ten
# times its items.
SUBCOMMANDS = {
    "batching": MOST_ITEMS,
    "footprint": MOST_ITEMS,
    "disturb": MOST_ITEMS,
    "churn": 1_000_000,
    "hit-ratio": None,
    "core": MOST_ITEMS,
    "durable": None,
}
