"""Records what a loader reads, as the dependencies of its fill."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ._errors import RecursiveFillError

_MAX_DEPENDENCIES = 10_000


class Fill:
    """One run of a loader. Its threads and tasks may record concurrently."""

    def __init__(self, owner: object, key: str) -> None:
        self.owner = owner
        self.key = key
        self.running = True
        self.storable = True
        self.versions: dict[str, int] = {}
        self._lock = threading.Lock()

    def record(self, key: str, version: int | None) -> None:
        with self._lock:
            if not self.running or not self.storable or key == self.key:
                return
            self.storable = (
                version is not None
                and self.versions.setdefault(key, version) == version
                and len(self.versions) <= _MAX_DEPENDENCIES
            )

    def finish(self) -> None:
        with self._lock:
            self.running = False


# Both hold the enclosing fills, innermost first. `untracked` empties only the
# second, so recursion is noticed through it.
_enclosing: ContextVar[tuple[Fill, ...]] = ContextVar("enclosing", default=())
_recording: ContextVar[tuple[Fill, ...]] = ContextVar("recording", default=())


def record(owner: object, key: str, version: int | None) -> None:
    """Notes a read. None stands for one that gave no fresh version."""
    for fill in _recording.get():
        if fill.owner is owner:
            fill.record(key, version)
            return


def check_not_computing(owner: object, key: str) -> None:
    for fill in _enclosing.get():
        if fill.running and fill.owner is owner and fill.key == key:
            raise RecursiveFillError(f"{key!r} is computed inside its own loader")


@contextmanager
def filling(owner: object, key: str) -> Iterator[Fill]:
    fill = Fill(owner, key)
    enclosing = _enclosing.set((fill, *_enclosing.get()))
    recording = _recording.set((fill, *_recording.get()))
    try:
        yield fill
    finally:
        fill.finish()
        _recording.reset(recording)
        _enclosing.reset(enclosing)


@contextmanager
def untracked() -> Iterator[None]:
    """Reads in this block do not become dependencies of the enclosing loaders."""
    token = _recording.set(())
    try:
        yield
    finally:
        _recording.reset(token)
