import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from asgiref.sync import async_to_sync
from django.db import DatabaseError, IntegrityError, connections, transaction
from django.test import override_settings
from library.models import Author, Book, Shelf
from server_fixtures import eventually
from tools import Counted

from depcache.django import cached, invalidate


def elsewhere(function):
    """Runs it on other connections."""

    def run():
        with contextlib.closing(connections["postgresql"]):
            return function()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(run).result()


@pytest.fixture
def count(db):
    count = Counted(Author.objects.count)
    assert count.warm() == 0
    return count


@contextlib.contextmanager
def atomic(db):
    with transaction.atomic(db.alias):
        yield


@contextlib.contextmanager
def manual(db):
    db.set_autocommit(False)
    yield
    db.commit()


@contextlib.contextmanager
def raw(db):
    db.cursor().execute("BEGIN")
    yield
    db.cursor().execute("COMMIT")


@pytest.mark.parametrize("in_transaction", [atomic, manual, raw])
def test_a_write_is_seen_by_its_transaction_and_by_others_from_the_commit(
    db, count, in_transaction
):
    with in_transaction(db):
        Author.objects.create()
        assert count() == 1
        assert elsewhere(count) == 0 and count.hit
    assert elsewhere(count) == 1


def test_a_tag_waits_for_a_transaction_that_the_driver_begins_late(db):
    count = Counted(Author.objects.count, ignore=[Author], tags=["authors"])
    with manual(db):
        invalidate("authors", using=db.alias)
        with pytest.raises(DatabaseError):
            db.cursor().execute("SELECT %s", [object()])
        Author.objects.create()
        assert elsewhere(count.warm) == 0
    assert count() == 1


def test_turning_autocommit_on_commits_on_sqlite(sqlite):
    count = Counted(Author.objects.count)
    count.warm()
    sqlite.set_autocommit(False)
    Author.objects.create()
    sqlite.set_autocommit(True)
    assert elsewhere(count) == 1


def test_an_async_call_sees_the_writes_of_the_transaction_around_it(db):
    @cached(name="count")
    async def count():
        return await Author.objects.acount()

    assert async_to_sync(count)() == 0
    with atomic(db):
        Author.objects.create()
        assert async_to_sync(count)() == 1
        transaction.set_rollback(True, db.alias)
    assert async_to_sync(count)() == 0


@pytest.mark.parametrize("end", ["rollback", "close"])
def test_a_rollback_leaves_no_trace(db, count, end):
    fresh = Counted(Author.objects.count)
    db.set_autocommit(False)
    Author.objects.create()
    assert fresh() == 1
    getattr(db, end)()
    Shelf.objects.create()
    db.commit()
    assert count() == 0 and count.hit
    assert fresh() == 0


def test_a_commit_that_fails_leaves_the_cache_right(db, count):
    with pytest.raises(IntegrityError), atomic(db):
        Author.objects.create()
        Book.objects.create(author_id=-1)
    assert count.warm() == 0


def test_a_savepoint_undoes_only_its_own_writes(db, count):
    shelves = Counted(Shelf.objects.count)
    shelves.warm()
    with atomic(db):
        with atomic(db):
            Shelf.objects.create()
        with contextlib.suppress(ZeroDivisionError), atomic(db):
            Author.objects.create()
            Shelf.objects.create()
            assert count() == 1
            raise ZeroDivisionError
        assert (count(), shelves()) == (0, 1)
    assert count() == 0 and count.hit
    assert shelves() == 1


def test_a_call_that_read_its_own_undone_write_is_not_stored(db):
    def try_out():
        with atomic(db):
            Author.objects.create()
            found = Author.objects.count()
            transaction.set_rollback(True, db.alias)
        return found

    assert Counted(try_out).never_hits()


def test_the_invalidation_comes_before_callbacks_even_if_one_fails(db, count):
    seen = []
    with pytest.raises(ZeroDivisionError), atomic(db):
        db.on_commit(lambda: seen.append(elsewhere(count)))
        db.on_commit(lambda: 1 / 0)
        Author.objects.create()
    assert seen == [1]


def test_an_old_snapshot_is_not_stored(db):
    count, books = Counted(Author.objects.count), Counted(Book.objects.count)
    # The client adds a margin to the age, and the set-up has just written.
    time.sleep(0.5)
    with atomic(db):
        if db.vendor == "postgresql":
            db.cursor().execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        Shelf.objects.count()
        elsewhere(Author.objects.create)
        time.sleep(0.5)
        assert count() == 0
        assert books.warm() == 0
    assert count() == 1


def test_the_snapshot_of_an_open_iterator_is_not_stored(sqlite):
    Shelf.objects.bulk_create(Shelf() for _ in range(5))
    count = Counted(Author.objects.count)
    rows = Shelf.objects.iterator(chunk_size=1)
    next(rows)
    elsewhere(Author.objects.create)
    assert count() == 0
    list(rows)
    assert count.warm() == 1


def test_a_replica_of_unknown_lag_is_not_cached(sqlite, standby, caplog):
    for alias in ("mirror", "standby"):
        assert Counted(Author.objects.using(alias).count).never_hits()
        assert f"replica {alias!r}" in caplog.text


def test_what_a_lagging_replica_gives_is_not_stored(postgresql, standby):
    read = Author.objects.using("standby").count
    count = Counted(read)

    def ask(function):
        return standby.connection.execute(f"SELECT {function}()").fetchone()[0]

    with override_settings(DEPCACHE={"REPLICA_LAG": {"standby": 3}}):
        eventually(lambda: read() == 0)
        assert count.warm() == 0
        ask("pg_wal_replay_pause")
        eventually(lambda: ask("pg_get_wal_replay_pause_state") == "paused")
        Author.objects.create()
        assert count() == 0
        ask("pg_wal_replay_resume")
        eventually(read)
        assert count() == 1
