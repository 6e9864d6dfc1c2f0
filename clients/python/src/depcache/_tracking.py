"""Records what a loader reads, as the dependencies of its fill."""

from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from ._errors import RecursiveFillError
from ._options import flatten

T = TypeVar("T")

_MAX_DEPENDENCIES = 10_000


class Fill:
    """One run of a loader. Its threads and tasks may record concurrently."""

    def __init__(
        self, owner: object, keys: Collection[str], source_time: float | None
    ) -> None:
        # The sessions whose reads it records.
        self.owners = [owner]
        self.keys = keys
        # The monotonic time of the oldest data that the loader may read.
        self.source_time = source_time
        self.running = True
        self.storable = True
        self.versions: dict[str, int] = {}
        self.tags: list[str] = []
        # An entry for each read in progress. Unlike a count, it needs no lock.
        self.reads: list[None] = []

    def record(self, key: str, version: int | None) -> None:
        if not self.running or not self.storable:
            return
        if key in self.keys:
            # The fill token guards a key against itself, but not against its siblings.
            if len(self.keys) > 1:
                self.storable = False
        elif (
            version is None
            or self.versions.setdefault(key, version) != version
            or len(self.versions) > _MAX_DEPENDENCIES
        ):
            self.storable = False

    def end_read(self, versions: Iterable[tuple[str, int | None]]) -> None:
        """Follows `begin_read`. None stands for a key that gave no fresh version."""
        for key, version in versions:
            self.record(key, version)
        self.reads.pop()

    async def run(self, loader: Callable[[], Awaitable[T]]) -> T:
        enclosing, recording = _enclosing.get(), _recording.get()
        # Twice, because a signal handler may raise in the first clean-up.
        try:
            try:
                _enclosing.set((self, *enclosing))
                _recording.set((self, *recording))
                return await loader()
            finally:
                self._finish(enclosing, recording)
        finally:
            self._finish(enclosing, recording)

    def _finish(
        self, enclosing: "tuple[Fill, ...]", recording: "tuple[Fill, ...]"
    ) -> None:
        # The value may be a fallback for what such a read was to give.
        if self.reads:
            self.storable = False
        self.running = False
        # A dropped task is finalized in some other context, which must not change.
        if self in _recording.get():
            _recording.set(recording)
        if self in _enclosing.get():
            _enclosing.set(enclosing)


# Both hold the enclosing fills, innermost first. `untracked` empties only the
# second, so recursion is noticed through it.
_enclosing: ContextVar[tuple[Fill, ...]] = ContextVar("enclosing", default=())
_recording: ContextVar[tuple[Fill, ...]] = ContextVar("recording", default=())


def recorder(owner: object) -> Fill | None:
    """The fill that depends on what is read through `owner` now."""
    for fill in _recording.get():
        # A task may outlive the loader that began it, and serve an outer one.
        if fill.running and owner in fill.owners:
            return fill
    return None


def is_tracked(owner: object) -> bool:
    """Whether each loader around a read through `owner` comes to depend on it.

    Only such a read may use a copy. A copy shows an item until its recall arrives, so
    also just after a change that is older than a loader's fill token. Only the version
    of a dependency then gets the fill refused.
    """
    enclosing = _enclosing.get()
    if not enclosing:
        return True
    recording = len(_recording.get())
    return all(
        depth < recording and owner in fill.owners
        for depth, fill in enumerate(enclosing)
        if fill.running
    )


def begin_read(owner: object) -> Fill | None:
    """For a read that may wait. Call `end_read` on the fill, however it goes."""
    if fill := recorder(owner):
        fill.reads.append(None)
    return fill


def check_not_computing(owner: object, key: str) -> None:
    for fill in _enclosing.get():
        if fill.running and owner in fill.owners and key in fill.keys:
            raise RecursiveFillError(f"{key!r} is computed inside its own loader")


def enclosing_source_time() -> float | None:
    """A loader inside another reads from the same transaction or replica."""
    for fill in _enclosing.get():
        if fill.running:
            return fill.source_time
    return None


def add_tags(*tags: str | Iterable[str]) -> None:
    """Inside a loader, tags the value that it is computing.

    The value is not stored if one of the tags was invalidated since the miss.
    """
    fills = _enclosing.get()
    if not fills or not fills[0].running:
        raise RuntimeError(
            "add_tags must be called while a loader runs, in its context"
        )
    fills[0].tags += flatten("tags", tags)


@contextmanager
def untracked() -> Iterator[None]:
    """Reads in this block do not become dependencies of the enclosing loaders."""
    token = _recording.set(())
    try:
        yield
    finally:
        _recording.reset(token)
