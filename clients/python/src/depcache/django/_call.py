"""One cached call: get_or_compute, tagged with the tables that the loader reads."""

import hashlib
import math
import time
from collections.abc import Awaitable, Callable, Set
from dataclasses import dataclass
from typing import Any

from asgiref.sync import sync_to_async
from django.apps import apps
from django.core.exceptions import ImproperlyConfigured
from django.db import connections
from django.utils import timezone, translation

from .. import _tracking
from .._codec import PICKLE
from .._errors import CacheError
from .._operations import batch_get
from .._runtime import run_blocking
from .._session import Session
from . import _reading, _settings
from ._connections import watchers
from ._tags import ALL_TABLES

# Part of every key, so that releases with different layouts share no entry.
_FORMAT = 1


@dataclass
class _Entry:
    value: Any
    # Kept with the value, so that a hit can tell its caller what it stands for.
    tags: Set[str]
    data: bytes
    is_hit: bool = False


class _Entries:
    def encode(self, entry: _Entry, /) -> bytes:
        return entry.data

    def decode(self, data: bytes, /) -> _Entry:
        tags, pickled = PICKLE.decode(data)
        return _Entry(PICKLE.decode(pickled), frozenset(tags), data, is_hit=True)


class Call:
    """Make it in the thread that has the caller's connections.

    `identity` tells the value from all others of `name`. With `inherits`, the value
    may also hold what the request had read before, as a template's context does.
    It is stored only if `accepts` it.
    """

    def __init__(
        self,
        name: str,
        identity: str,
        timeout: Any,
        *,
        tags: Set[str] = frozenset(),
        ignored: Set[str] = frozenset(),
        inherits: bool = False,
        accepts: Callable[[Any], bool] | None = None,
    ) -> None:
        if not apps.is_installed("depcache.django"):
            raise ImproperlyConfigured(
                "add 'depcache.django' to INSTALLED_APPS, or no write is noticed"
            )
        self._timeout, self._ignored, self._accepts = timeout, ignored, accepts
        self._tags = {ALL_TABLES, *tags}
        locale = translation.get_language(), timezone.get_current_timezone_name()
        # Tests use other databases under the same aliases, and often the same cache.
        databases = [str(d.get("NAME")) for d in list(connections.settings.values())]
        parts = _FORMAT, name, identity, locale, databases
        digest = hashlib.sha256(ascii(parts).encode())
        label = "".join(c if c.isalnum() else "_" for c in name[-60:])
        key = f"cached:{label}:{digest.hexdigest()}"

        settings, watching = _settings.current(), watchers()
        self._cache = settings.cache
        # A hit would not show the caller's uncommitted writes, nor unannounced ones.
        if any(watcher.pending for watcher in watching) or (
            self._cache and self._cache.clients.may_be_behind()
        ):
            self._cache = None
        self._key = self._cache.server_key(key) if self._cache else key

        # The fill token must reach back to the oldest data that may be read.
        self._began = time.monotonic()
        times = [watcher.snapshot_time() for watcher in watching]
        times += [self._began - lag for lag in settings.replica_lag.values()]
        self._sound = True
        self._inherited_copies: dict[str, bytes] = {}
        if inherits and (earlier := _reading.outermost()):
            self._tags |= earlier.tags - ignored
            self._sound = earlier.sound
            self._inherited_copies = earlier.copies
            times.append(earlier.since)
        self._since = min(times, default=math.inf)

    def run(self, compute: Callable[[], Any]) -> Any:
        if self._cache is None:
            _reading.spoil()
            return compute()
        if self._joins_enclosing_call():
            return compute()

        async def load() -> Any:
            return compute()

        async def pickle(value: Any) -> bytes:
            return PICKLE.encode(value)

        clients = self._cache.clients
        entry = clients.blocking.get_or_compute(
            self._key,
            lambda: run_blocking(self._fill(load, pickle, clients.asyncio._session)),
            **self._options(self._cache.ttl(self._timeout)),
        )
        return self._unpack(entry)

    async def arun(self, compute: Callable[[], Awaitable[Any]]) -> Any:
        if self._cache is None:
            _reading.spoil()
            return await compute()
        if self._joins_enclosing_call():
            return await compute()
        clients = self._cache.clients
        pickle = sync_to_async(PICKLE.encode)
        entry = await clients.asyncio.get_or_compute(
            self._key,
            lambda: self._fill(compute, pickle, clients.blocking._session),
            **self._options(self._cache.ttl(self._timeout)),
        )
        return self._unpack(entry)

    def withdraw(self) -> None:
        """Kills the stored value. A key is a namespace too."""
        if self._cache:
            self._cache.clients.invalidate_namespaces([self._key])

    def _joins_enclosing_call(self) -> bool:
        """A cached view that extends a cached one asks for its own key."""
        fills = _tracking._enclosing.get()
        joins = any(fill.running and self._key in fill.keys for fill in fills)
        if joins:
            _reading.note(self._tags)
        return joins

    def _options(self, ttl: float | None) -> dict[str, Any]:
        age = None if self._since == math.inf else time.monotonic() - self._since
        return {"ttl": ttl, "codec": _Entries(), "source_age": age}

    def _unpack(self, entry: _Entry) -> Any:
        # A miss has told the readings around it already, as it went.
        if entry.is_hit:
            _reading.note(entry.tags, self._began)
            if self._cache and self._cache.clients.blocking._session.copies:
                _reading.note_copy(self._key, entry.data)
        return entry.value

    async def _fill(
        self,
        compute: Callable[[], Awaitable[Any]],
        pickle: Callable[[Any], Awaitable[bytes]],
        other_session: Session,
    ) -> _Entry:
        inherited = self._inherited_copies.copy()
        guarded_since = min(self._since, time.monotonic())
        reading = _reading.Reading(self._ignored)
        fill = _tracking._enclosing.get()[0]
        # Sync and async calls nest, so reads through the other client count too.
        fill.owners.append(other_session)
        with reading.recording():
            _reading.note(self._tags, time.monotonic())
            value, pickled = await compute(), b""
            if not self._accepts or self._accepts(value):
                # Pickling runs the SQL of a lazy QuerySet.
                pickled = await pickle(value)
        tags = self._tags | reading.tags
        _tracking.add_tags(tags)
        if not (
            pickled
            and fill.storable
            and self._sound
            and reading.sound
            and reading.since >= guarded_since
            and await _are_live(inherited, fill.owners)
        ):
            fill.storable = False
        return _Entry(value, tags, PICKLE.encode((sorted(tags), pickled)))


async def _are_live(copies: dict[str, bytes], sessions: list[Any]) -> bool:
    """A copy may have been read after its item died, before its recall came.

    The fill token does not reach back that far, so this asks the server.
    """
    if not copies:
        return True
    try:
        with _tracking.untracked():  # So no copy answers.
            reads = await batch_get(sessions[0], copies)
    except CacheError:
        return False
    gone = [k for k, r in zip(copies, reads, strict=True) if r.value != copies[k]]
    # The copy of an evicted item would fail this check for as long as it lasts.
    for each in sessions:
        if each.copies:
            each.copies.drop(gone)
    return not gone
