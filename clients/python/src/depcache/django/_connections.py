"""Follows the transactions of Django's connections, and invalidates at commits.

This does not use on_commit. Its callbacks are skipped after one that raises, would
run after others that read the cache, and are refused when autocommit is off.
"""

import functools
import math
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.db import DEFAULT_DB_ALIAS, connections

from .._background import log
from . import _reading, _settings
from ._sql import Effects
from ._tags import Source, table_tag, tags_of, written_by

# libpq's PQTRANS_ACTIVE, PQTRANS_INTRANS and PQTRANS_INERROR.
_POSTGRESQL_BUSY = (1, 2, 3)


class Watcher:
    """The state of one connection."""

    def __init__(self, database: Any) -> None:
        self.database = database
        # The tags to invalidate at the commit, now and as of each savepoint.
        self.pending: set[str] = set()
        self.savepoints: dict[str, set[str]] = {}
        # When the transaction, or the lone statement, began.
        self.began = math.inf
        # SQLite keeps its snapshot while a query has rows left, as in iterator().
        self.open_queries: weakref.WeakKeyDictionary[object, float] = (
            weakref.WeakKeyDictionary()
        )

    def snapshot_time(self) -> float:
        """The time of the oldest data that a query might see, or infinity.

        Every transaction counts as a snapshot, because SQL or the server's
        configuration can raise the isolation level without Django knowing.
        """
        oldest = min([self.began, *self.open_queries.values()])
        return oldest - self._lag()

    @contextmanager
    def running(self, effects: Effects) -> Iterator[None]:
        """Surrounds a statement. One that fails may have done part of its work."""
        self.began = min(self.began, time.monotonic())
        # Tags that wait for a transaction which the driver has not begun yet.
        is_early = not (self.database.autocommit or self.in_transaction())
        early = set(self.pending) if is_early else set()
        self.pending |= written_by(effects)
        if self.pending or effects.unrepeatable or self._lags_without_bound():
            _reading.spoil()
        elif effects.reads:
            _reading.note(set(map(table_tag, effects.reads)), self.snapshot_time())
        try:
            yield
        finally:
            if not self.in_transaction():
                self.finish()
                self.pending = early
            elif effects.commits or (
                effects.writes_anything and not self.database.features.can_rollback_ddl
            ):
                # Part of it may be committed, and the rest in a new transaction.
                self._send()

    def in_transaction(self) -> bool:
        """Asks the driver if it can, which also knows of a BEGIN in raw SQL."""
        database, driver = self.database, self.database.connection
        if driver is None:
            return False
        if database.vendor == "postgresql":
            return driver.info.transaction_status in _POSTGRESQL_BUSY
        if database.vendor == "sqlite":
            try:
                return bool(driver.in_transaction)
            except database.Database.ProgrammingError:  # It is closed.
                return False
        return not database.autocommit

    def settle(self) -> None:
        """Finishes a transaction that has ended, perhaps by a commit."""
        if not self.in_transaction():
            self.finish()

    def finish(self) -> None:
        try:
            self._send()
        finally:
            self.forget()

    def forget(self) -> None:
        self.pending, self.savepoints, self.began = set(), {}, math.inf

    def _send(self) -> None:
        if self.pending and (cache := _settings.current().cache):
            cache.clients.invalidate_tags(self.pending)

    def _lag(self) -> float:
        return _settings.current().replica_lag.get(self.database.alias, 0)

    def _lags_without_bound(self) -> bool:
        database = self.database
        if database.alias in _settings.current().replica_lag:
            return False
        is_replica = database.settings_dict.get("TEST", {}).get("MIRROR") or (
            database.vendor == "postgresql"
            and database.connection is not None
            and not database.connection.closed
            and database.connection.info.parameter_status("in_hot_standby") == "on"
        )
        if is_replica:
            _warn_of_replica(database.alias)
        return bool(is_replica)


@functools.cache
def _warn_of_replica(alias: str) -> None:
    log.warning(
        "what is read from the replica %r is not cached: "
        "give its lag in DEPCACHE['REPLICA_LAG']",
        alias,
    )


def watcher_of(database: Any) -> Watcher:
    watcher: Watcher | None = vars(database).get("_depcache_watcher")
    # A shallow copy of a connection must not share its watcher.
    if watcher is None or watcher.database is not database:
        watcher = database._depcache_watcher = Watcher(database)
    return watcher


def watchers() -> list[Watcher]:
    """Those of this thread's connections."""
    return list(map(watcher_of, connections.all(initialized_only=True)))


def invalidate(*sources: Source, using: str = DEFAULT_DB_ALIAS) -> None:
    """Invalidates models or tags when the transaction commits, or now if in none."""
    database = connections[using]
    watcher = watcher_of(database)
    watcher.pending |= tags_of(sources)
    # A driver may put off BEGIN until the first statement.
    if database.connection is None or database.autocommit:
        watcher.settle()
