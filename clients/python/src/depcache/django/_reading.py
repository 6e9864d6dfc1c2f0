"""Records what a request or a cached call has read from the databases."""

import math
from collections.abc import Iterator, Set
from contextlib import contextmanager
from contextvars import ContextVar

from ._tags import Source, tags_of


class Reading:
    """What is read inside one is also read by those around it."""

    def __init__(self, ignored: Set[str] = frozenset()) -> None:
        self.outer = _current.get()
        self.ignored = ignored
        self.tags: set[str] = set()
        # The monotonic time of the oldest data.
        self.since = math.inf
        # False once something was read that no tag stands for, or was written.
        self.sound = True
        # The bytes of the hits that may have come from a near cache, by key.
        self.copies: dict[str, bytes] = {}

    @contextmanager
    def recording(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


# It follows sync_to_async and tasks, and so reaches the threads that run the SQL.
_current: ContextVar[Reading | None] = ContextVar("reading", default=None)


def _readings() -> Iterator[Reading]:
    reading = _current.get()
    while reading:
        yield reading
        reading = reading.outer


def outermost() -> Reading | None:
    return [None, *_readings()][-1]


def note(tags: Set[str], since: float = math.inf) -> None:
    for reading in _readings():
        tags = tags - reading.ignored
        reading.tags.update(tags)
        # Even for an ignored table, since the tags in its place need the same guard.
        reading.since = min(reading.since, since)


def note_copy(key: str, data: bytes) -> None:
    if (reading := outermost()) and reading.copies.setdefault(key, data) != data:
        reading.sound = False


def spoil() -> None:
    for reading in _readings():
        reading.sound = False


def depends_on(*sources: Source) -> None:
    """Makes the cached calls in progress depend on models or tags as well."""
    note(tags_of(sources))
