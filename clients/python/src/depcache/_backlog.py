"""Invalidations that failed, kept until a server takes them."""

import time
from collections.abc import Iterator
from typing import Any

from ._background import log
from ._options import duration
from .v1 import cache_pb2 as pb

MAX_NAMES = 10_000

# The type of a request, and a name in it.
Name = tuple[type, str]

_FIELDS: dict[type, str] = {
    pb.InvalidateTagRequest: "tags",
    pb.InvalidateNamespaceRequest: "namespaces",
}


class Kept:
    """One failure. A later one for the same name is another object."""

    def __init__(self, grace_ends: float) -> None:
        self.grace_ends = grace_ends


class Backlog:
    def __init__(self) -> None:
        self.names: dict[Name, Kept] = {}

    def keep(self, request: Any) -> None:
        kind = type(request)
        if kind is pb.FlushRequest:
            self.names[kind, ""] = Kept(0)
            return
        grace_ends = time.monotonic() + request.grace.ToNanoseconds() / 1e9
        lost = 0
        for name in getattr(request, _FIELDS[kind]):
            if earlier := self.names.get((kind, name)):
                self.names[kind, name] = Kept(min(grace_ends, earlier.grace_ends))
            elif len(self.names) < MAX_NAMES:
                self.names[kind, name] = Kept(grace_ends)
            else:
                lost += 1
        if lost:
            log.warning(
                "%d invalidations are lost: %d are waiting for the server already",
                lost,
                MAX_NAMES,
            )

    def groups(self) -> Iterator[dict[Name, Kept]]:
        """The names that can share a request."""
        now = time.monotonic()
        groups: dict[tuple[type, bool], dict[Name, Kept]] = {}
        for name, kept in self.names.copy().items():
            groups.setdefault((name[0], kept.grace_ends > now), {})[name] = kept
        return iter(groups.values())

    def forget(self, group: dict[Name, Kept]) -> None:
        for name, kept in group.items():
            # It stays if it has failed again since the group was taken, even just now.
            if self.names.get(name) is not kept:
                continue
            if (latest := self.names.pop(name, kept)) is not kept:
                self.names.setdefault(name, latest)


def request_for(group: dict[Name, Kept]) -> Any:
    """No grace period ends later than it would have."""
    kind = next(iter(group))[0]
    if kind is pb.FlushRequest:
        return kind()
    grace = min(kept.grace_ends for kept in group.values()) - time.monotonic()
    return kind(
        grace=duration("grace", grace if grace > 0 else None),
        **{_FIELDS[kind]: [name for _, name in group]},
    )
