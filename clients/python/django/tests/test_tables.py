"""What counts as a read, and as a write."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from django.core.cache import cache
from django.core.exceptions import ImproperlyConfigured
from django.db import IntegrityError, migrations, transaction
from django.db.migrations.state import ProjectState
from django.test import modify_settings
from django.utils import translation
from library.models import Author, Book, Note, Shelf
from tools import Counted

from depcache.django import cached, depends_on, invalidate


def names():
    return sorted(Author.objects.values_list("name", flat=True))


def run(db, sql):
    with db.cursor() as cursor:
        cursor.execute(sql)


def run_many(db):
    with db.cursor() as cursor:
        cursor.executemany("INSERT INTO library_author (name) VALUES (%s)", [["b"]])


def migrate(db):
    migration = migrations.Migration("rename", "library")
    migration.operations = [migrations.RunSQL("UPDATE library_author SET name = 'b'")]
    with db.schema_editor() as editor:
        migration.apply(ProjectState(), editor)


def copy(db):
    with db.cursor() as c, c.copy("COPY library_author (name) FROM STDIN") as rows:
        rows.write_row(["b"])


def call_function(db):
    with db.cursor() as cursor:
        cursor.callproc("rename")


WRITES = {
    "save": lambda db: Author(name="b").save(),
    "update": lambda db: Author.objects.update(name="b"),
    "delete": lambda db: Author.objects.all().delete(),
    "bulk_create": lambda db: Author.objects.bulk_create([Author(), Author()]),
    "bulk_update": lambda db: Author.objects.bulk_update(
        [Author(pk=Author.objects.get().pk, name="b")], ["name"]
    ),
    "raw": lambda db: run(db, "update LIBRARY_AUTHOR set name = 'b'"),
    "executemany": run_many,
    "migration": migrate,
}


@pytest.mark.parametrize("write", WRITES)
def test_a_write_invalidates_its_table_and_no_other(db, write):
    Author.objects.create(name="a")
    authors, shelves = Counted(names), Counted(Shelf.objects.count)
    assert (authors.warm(), shelves.warm()) == (["a"], 0)
    WRITES[write](db)
    assert authors() == names() != ["a"]
    assert shelves() == 0 and shelves.hit


@pytest.mark.parametrize(
    "write",
    [
        copy,
        call_function,
        "SELECT rename()",
        "TRUNCATE library_author CASCADE",
        "UPDATE public.\"library_author\" SET name = 'b'",
        "WITH u AS (UPDATE library_author SET name = 'b' RETURNING 1) SELECT * FROM u",
        "ALTER TABLE library_author ALTER name TYPE text USING 'b'",
    ],
)
def test_the_writes_of_postgresql_invalidate(postgresql, write):
    run(
        postgresql,
        "CREATE OR REPLACE FUNCTION rename() RETURNS void LANGUAGE sql"
        " AS $$ UPDATE library_author SET name = 'b' $$",
    )
    Author.objects.create(name="a")
    authors = Counted(names)
    authors.warm()
    write(postgresql) if callable(write) else run(postgresql, write)
    assert authors() == names() != ["a"]


def test_a_script_of_sqlite_invalidates(sqlite):
    authors = Counted(names)
    authors.warm()
    sqlite.cursor().executescript("INSERT INTO library_author (name) VALUES ('a');")
    assert authors() == ["a"]


def test_an_executemany_that_fails_halfway_invalidates(sqlite):
    authors = Counted(names)
    authors.warm()
    with pytest.raises(IntegrityError), sqlite.cursor() as cursor:
        insert = "INSERT INTO library_author (name) VALUES (%s)"
        cursor.executemany(insert, [["a"], [None]])
    assert authors() == ["a"]


def test_a_fill_before_the_returned_rows_are_fetched_is_not_stale(db):
    authors = Counted(names)
    with db.cursor() as cursor, ThreadPoolExecutor(1) as other:
        cursor.execute(
            "INSERT INTO library_author (name)"
            " VALUES ('a'), ('b'), ('c') RETURNING name"
        )
        other.submit(authors.warm).result()
        rows = [cursor.fetchone(), *cursor.fetchmany(1), *cursor]
    assert rows == [("a",), ("b",), ("c",)]
    assert authors() == ["a", "b", "c"]


def test_joins_subqueries_and_many_to_many_changes_count(db):
    book = Book.objects.create(author=Author.objects.create(name="a"))
    shelf = Shelf.objects.create(name="top")
    found = Counted(
        lambda: Book.objects.filter(
            shelves__name="top", author__in=Author.objects.filter(name="a")
        ).count()
    )
    for change, count in [
        (lambda: book.shelves.add(shelf), 1),
        (lambda: Shelf.objects.update(name="low"), 0),
        (lambda: Shelf.objects.update(name="top"), 1),
        (lambda: Author.objects.update(name="b"), 0),
        (lambda: Author.objects.update(name="a"), 1),
        (book.shelves.clear, 0),
    ]:
        assert found.warm() != count
        change()
        assert found() == count


def test_a_delete_reaches_the_rows_that_the_database_deletes_with_it(db):
    Note.objects.create(pk=1, author=Author.objects.create())
    notes = Counted(Note.objects.count)
    assert notes.warm() == 1
    Author.objects.all().delete()
    assert notes() == 0


def test_a_lazy_queryset_depends_on_its_table(db):
    authors = Counted(lambda: {"all": Author.objects.all()})
    assert list(authors.warm()["all"]) == []
    author = Author.objects.create()
    assert list(authors()["all"]) == [author]


def test_a_fill_that_a_write_overtakes_is_not_stored(db):
    def read_then_lose_the_race():
        if not (found := names()):
            with ThreadPoolExecutor(1) as other:
                other.submit(Author.objects.create, name="a").result()
        return found

    authors = Counted(read_then_lose_the_race)
    assert (authors(), authors()) == ([], ["a"])


def test_a_call_that_writes_or_locks_is_not_stored(postgresql):
    assert Counted(Shelf.objects.create).never_hits()
    locking = transaction.atomic(postgresql.alias)(
        lambda: list(Author.objects.select_for_update())
    )
    assert Counted(locking).never_hits()


def test_an_outer_call_depends_on_what_an_inner_hit_stands_for(db):
    inner = Counted(names)
    outer = Counted(lambda: inner())
    assert inner.warm() == outer.warm() == []
    Author.objects.create(name="a")
    assert outer() == ["a"]


def test_async_and_sync_calls_nest_and_depend_on_keys_of_the_back_end(db):
    inner, runs = Counted(names), []

    @cached(name="outer")
    async def outer():
        runs.append(1)
        shelves, authors = await asyncio.gather(
            Shelf.objects.acount(), sync_to_async(inner)()
        )
        return shelves, authors, await cache.aget("key")

    call = async_to_sync(outer)
    cache.set("key", 1)
    inner.warm()
    assert (call(), call(), len(runs)) == ((0, [], 1), (0, [], 1), 1)
    Author.objects.create(name="a")
    assert call() == (0, ["a"], 1)
    Shelf.objects.create()
    assert call() == (1, ["a"], 1)
    cache.set("key", 2)
    assert call() == (1, ["a"], 2)


def test_an_async_call_may_return_a_lazy_queryset(db):
    @cached(name="lazy")
    async def authors():
        return Author.objects.all()

    assert list(async_to_sync(authors)()) == []
    author = Author.objects.create()
    assert list(async_to_sync(authors)()) == [author]


def test_a_call_depends_on_each_database_that_it_reads(sqlite, postgresql):
    aliases = ("default", "postgresql")
    counts = Counted(lambda: [Author.objects.using(a).count() for a in aliases])
    for alias, expected in zip(aliases, ([1, 0], [1, 1]), strict=True):
        counts.warm()
        Author.objects.using(alias).create()
        assert counts() == expected


def test_tags_narrow_a_table_to_rows(db):
    a, b = (Author.objects.create(name=name).pk for name in "ab")
    name = Counted(
        lambda pk: Author.objects.get(pk=pk).name,
        ignore=[Author],
        tags=lambda pk: [f"author:{pk}"],
    )
    assert (name.warm(a), name.warm(b)) == ("a", "b")
    with transaction.atomic(db.alias):
        invalidate(f"author:{a}", using=db.alias)
        with ThreadPoolExecutor(1) as other:
            other.submit(name.warm, a).result()
        Author.objects.filter(pk=a).update(name="c")
    assert name(a) == "c"
    assert name(b) == "b" and name.hit


def test_what_cannot_be_seen_can_be_declared(db):
    def read_unseen():
        depends_on(Author)
        return db.connection.execute("SELECT count(*) FROM library_author").fetchone()

    count = Counted(read_unseen)
    assert count.warm() == (0,)
    db.connection.execute("INSERT INTO library_author (name) VALUES ('a')")
    assert count() == (0,)
    invalidate(Author, using=db.alias)
    assert count() == (1,)


def test_an_old_copy_of_a_row_does_not_share_a_key_with_a_new_one(sqlite):
    old = Author.objects.create(name="a")
    Author.objects.update(name="b")
    name = Counted(lambda author: author.name)
    assert (name.warm(old), name.warm(Author.objects.get())) == ("a", "b")


def test_a_key_that_stands_for_a_row_depends_on_its_table(sqlite):
    name = Counted(lambda author: author.name, key=lambda author: author.pk)
    assert name.warm(Author.objects.create(name="a")) == "a"
    Author.objects.update(name="b")
    assert name(Author.objects.get()) == "b"


def test_a_test_database_shares_no_value_with_the_real_one(sqlite, monkeypatch):
    database = Counted(lambda: sqlite.settings_dict["NAME"])
    database.warm()
    monkeypatch.setitem(sqlite.settings_dict, "NAME", "test")
    assert database() == "test"


def test_each_language_has_its_own_value():
    language = Counted(translation.get_language)
    for code in ("de", "fr"):
        with translation.override(code):
            assert language.warm() == code


def test_mistakes_are_named():
    with pytest.raises(TypeError, match=r"@cached\(\)"):
        cached(names)
    with pytest.raises(TypeError, match="pass key"):
        Counted(id)(object())
    with pytest.raises(ValueError, match="pass name"):
        cached(key=lambda: 1)(lambda: 1)()
    with pytest.raises(ValueError, match="1,024 bytes"):
        invalidate("")
    with (
        modify_settings(INSTALLED_APPS={"remove": "depcache.django"}),
        pytest.raises(ImproperlyConfigured, match="INSTALLED_APPS"),
    ):
        Counted(int)()
