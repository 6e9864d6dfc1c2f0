"""Wraps the methods of Django that have no signal of their own."""

import functools
from collections.abc import Callable
from typing import Any

from asgiref.sync import iscoroutinefunction, markcoroutinefunction, sync_to_async
from django.contrib.sessions.backends.base import SessionBase
from django.core.handlers.base import BaseHandler
from django.db.backends.base.base import BaseDatabaseWrapper

from . import _views
from ._connections import watcher_of
from ._cursor import WatchedCursor
from ._reading import Reading
from ._tags import table_tag

Method = Callable[..., Any]

# Every login writes it. A page that uses the session has the session in its key.
_SESSIONS = frozenset({table_tag("django_session")})


def _prepare_cursor(original: Method, database: Any, cursor: Any) -> Any:
    return original(database, WatchedCursor(cursor, watcher_of(database)))


def _commit(original: Method, database: Any) -> None:
    watcher = watcher_of(database)
    try:
        original(database)
    except BaseException:
        # The commit may have gone through, with only its answer lost.
        watcher.settle()
        raise
    watcher.finish()


def _roll_back(original: Method, database: Any) -> None:
    watcher = watcher_of(database)
    # In case the driver's own connection was used to commit.
    watcher.settle()
    original(database)
    watcher.forget()


def _close(original: Method, database: Any) -> None:
    _roll_back(original, database)
    watcher_of(database).open_queries.clear()


def _set_autocommit(
    original: Method, database: Any, autocommit: bool, *args: Any, **kwargs: Any
) -> None:
    try:
        original(database, autocommit, *args, **kwargs)
    finally:
        if autocommit:  # SQLite and MySQL commit here.
            watcher_of(database).settle()


def _savepoint(original: Method, database: Any, name: str) -> None:
    original(database, name)
    watcher = watcher_of(database)
    watcher.savepoints[name] = set(watcher.pending)


def _release_savepoint(original: Method, database: Any, name: str) -> None:
    original(database, name)
    watcher_of(database).savepoints.pop(name, None)


def _roll_back_to_savepoint(original: Method, database: Any, name: str) -> None:
    original(database, name)
    watcher = watcher_of(database)
    watcher.pending = set(watcher.savepoints.get(name, watcher.pending))


def _respond(original: Method, handler: Any, request: Any) -> Any:
    _views.expect_review(request)
    with Reading(_SESSIONS).recording():
        response = original(handler, request)
    _views.review_visits(request, response)
    return response


async def _respond_async(original: Method, handler: Any, request: Any) -> Any:
    _views.expect_review(request)
    with Reading(_SESSIONS).recording():
        response = await original(handler, request)
    if _views.visits_of(request):
        await sync_to_async(_views.review_visits)(request, response)
    return response


def _session_key(original: Method, session: Any) -> Any:
    _views.note_key_read(session)
    return original(session)


def _wrap(owner: type, name: str, hook: Method) -> None:
    found = getattr(owner, name)
    original: Any = found.fget if isinstance(found, property) else found

    @functools.wraps(original)
    def method(*args: Any, **kwargs: Any) -> Any:
        return hook(original, *args, **kwargs)

    if iscoroutinefunction(original):
        markcoroutinefunction(method)
    setattr(owner, name, found.getter(method) if original is not found else method)


@functools.cache
def install() -> None:
    """Wraps classes, to reach every connection of every thread and back end."""
    _wrap(BaseDatabaseWrapper, "_prepare_cursor", _prepare_cursor)
    _wrap(BaseDatabaseWrapper, "commit", _commit)
    _wrap(BaseDatabaseWrapper, "rollback", _roll_back)
    _wrap(BaseDatabaseWrapper, "close", _close)
    _wrap(BaseDatabaseWrapper, "set_autocommit", _set_autocommit)
    _wrap(BaseDatabaseWrapper, "_savepoint", _savepoint)
    _wrap(BaseDatabaseWrapper, "_savepoint_commit", _release_savepoint)
    _wrap(BaseDatabaseWrapper, "_savepoint_rollback", _roll_back_to_savepoint)
    _wrap(BaseHandler, "get_response", _respond)
    _wrap(BaseHandler, "get_response_async", _respond_async)
    _wrap(SessionBase, "session_key", _session_key)
