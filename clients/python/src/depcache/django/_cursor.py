"""Shows a connection's watcher all the SQL that its cursors run.

Django's execute_wrapper would miss COPY, callproc and executescript.
"""

import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from ._connections import Watcher
from ._sql import Effects, effects_of, table_name

_ANYTHING = Effects(writes_anything=True, commits=True)


class WatchedCursor:
    """Stands between Django's cursor and the driver's."""

    _cursor: Any
    _watcher: Watcher
    # The rows of the last statement, if they were fetched early.
    _rows: Iterator[Any] | None

    def __init__(self, cursor: Any, watcher: Watcher) -> None:
        vars(self).update(_cursor=cursor, _watcher=watcher, _rows=None)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._cursor, name)
        # Not plain methods, since each driver has only some of them.
        watched = _OPTIONAL_METHODS.get(name)
        return (
            found if watched is None else lambda *a, **k: watched(self, found, *a, **k)
        )

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._cursor, name, value)

    def __enter__(self) -> "WatchedCursor":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Any]:
        return iter(self._cursor) if self._rows is None else self._rows

    def __next__(self) -> Any:
        return next(self._cursor if self._rows is None else self._rows)

    def fetchone(self) -> Any:
        return self._cursor.fetchone() if self._rows is None else next(self._rows, None)

    def fetchmany(self, *args: Any, **kwargs: Any) -> Any:
        if self._rows is None:
            return self._cursor.fetchmany(*args, **kwargs)
        size = args[0] if args else kwargs.get("size", self._cursor.arraysize)
        return list(itertools.islice(self._rows, size))

    def fetchall(self) -> Any:
        return self._cursor.fetchall() if self._rows is None else list(self._rows)

    def close(self) -> None:
        self._watcher.open_queries.pop(self, None)
        self._cursor.close()

    def execute(self, sql: Any, *args: Any, **kwargs: Any) -> Any:
        effects, watcher = self._effects(sql), self._watcher
        with self._running(effects):
            result = self._cursor.execute(sql, *args, **kwargs)
            if watcher.database.vendor == "sqlite" and self._cursor.description:
                if effects.writes or effects.writes_anything:
                    # With RETURNING, SQLite commits only after the last row.
                    vars(self)["_rows"] = iter(self._cursor.fetchall())
                else:
                    watcher.open_queries[self] = watcher.began
        return self if result is self._cursor else result

    def executemany(self, sql: Any, *args: Any, **kwargs: Any) -> Any:
        return self._run_sql(self._cursor.executemany, sql, *args, **kwargs)

    def _effects(self, sql: Any) -> Effects:
        if isinstance(sql, bytes):
            sql = sql.decode(errors="replace")
        elif hasattr(sql, "as_string"):  # psycopg's Composable.
            sql = sql.as_string(self._cursor)
        if not isinstance(sql, str):
            return _ANYTHING
        return effects_of(sql, self._watcher.database.vendor)

    def _running(self, effects: Effects) -> AbstractContextManager[None]:
        vars(self)["_rows"] = None
        self._watcher.open_queries.pop(self, None)
        return self._watcher.running(effects)

    def _run(self, effects: Effects, method: Any, /, *args: Any, **kwargs: Any) -> Any:
        with self._running(effects):
            result = method(*args, **kwargs)
        return self if result is self._cursor else result

    def _run_sql(self, method: Any, sql: Any, *args: Any, **kwargs: Any) -> Any:
        return self._run(self._effects(sql), method, sql, *args, **kwargs)

    def _run_unknown(self, method: Any, *args: Any, **kwargs: Any) -> Any:
        return self._run(_ANYTHING, method, *args, **kwargs)

    def _copy_from(
        self, method: Any, file: Any, table: str, *args: Any, **kwargs: Any
    ) -> Any:
        effects = Effects(writes={table_name(table.rpartition(".")[2])})
        return self._run(effects, method, file, table, *args, **kwargs)

    def _copy_to(self, method: Any, *args: Any, **kwargs: Any) -> Any:
        return self._run(Effects(unrepeatable=True), method, *args, **kwargs)

    @contextmanager
    def _copy(
        self, method: Any, statement: Any, *args: Any, **kwargs: Any
    ) -> Iterator[Any]:
        with (
            self._running(self._effects(statement)),
            method(statement, *args, **kwargs) as copy,
        ):
            yield copy

    def _stream(self, method: Any, query: Any, *args: Any, **kwargs: Any) -> Any:
        with self._running(self._effects(query)):
            yield from method(query, *args, **kwargs)


_OPTIONAL_METHODS: dict[str, Any] = {
    "callproc": WatchedCursor._run_unknown,
    "copy": WatchedCursor._copy,
    "copy_expert": WatchedCursor._run_sql,
    "copy_from": WatchedCursor._copy_from,
    "copy_to": WatchedCursor._copy_to,
    "executescript": WatchedCursor._run_unknown,
    "stream": WatchedCursor._stream,
}
