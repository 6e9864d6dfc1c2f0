"""The back end and cached calls with `near_bytes`."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from asgiref.sync import async_to_sync
from django.core.cache import cache as backend
from django.db import transaction
from library.models import Author
from server_fixtures import eventually
from tools import Counted

from depcache._near.copies import Copies
from depcache.django import _reading, cached, invalidate
from depcache.django._call import Call


@pytest.fixture
def server(start_server):
    return start_server("--near-timeout", "30s")


@pytest.fixture(autouse=True)
def _near(_empty_cache, use_server, server):
    use_server(server, near_bytes=1 << 20)


def await_near(witness, call):
    """Returns its result, once that comes without a read of the server."""

    def reads():
        stats = witness.get_stats()
        return stats.hits + stats.misses

    def near_result():
        before, result = reads(), call()
        return reads() == before and [result]

    return eventually(near_result)[0]


def test_the_back_end_gives_each_caller_its_own_fresh_value(cache):
    backend.set("k", [1])
    await_near(cache, lambda: backend.get("k")).append(2)
    assert await_near(cache, lambda: backend.get_many(["k"])) == {"k": [1]}
    assert await_near(cache, lambda: backend.get_or_set("k", list)) == [1]
    backend.set_many({"k": 1})
    assert await_near(cache, lambda: backend.get("k")) == 1
    assert (backend.incr("k"), backend.get("k")) == (2, 2)
    backend.clear()
    assert backend.get("k") is None


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_a_transaction_sees_its_own_write_and_its_commit_recalls(sqlite, cache, kind):
    async def acount():
        return await Author.objects.acount()

    count = Counted(Author.objects.count)
    if kind == "async":
        count = async_to_sync(cached(name="acount")(acount))
    assert await_near(cache, count) == 0
    with transaction.atomic(), ThreadPoolExecutor(1) as other:
        Author.objects.create()
        assert count() == 1
        assert other.submit(await_near, cache, count).result() == 0
    assert count() == 1


def test_a_fragment_is_not_stored_if_it_shows_a_copy_that_is_being_recalled(
    sqlite, cache, monkeypatch
):
    rows = ["old"]
    row = Counted(lambda: rows[0], tags=["row"])

    def request():
        with _reading.Reading().recording():
            shown = row()
            return Call("fragment", "", None, inherits=True).run(lambda: shown)

    arrived, go_on, recall = threading.Event(), threading.Event(), Copies.recall

    def slow_recall(*arguments):
        arrived.set()
        go_on.wait(20)
        recall(*arguments)

    await_near(cache, row)
    monkeypatch.setattr(Copies, "recall", slow_recall)
    rows[0] = "new"
    with ThreadPoolExecutor(1) as other:
        other.submit(invalidate, "row")
        assert arrived.wait(20)
        # Longer than the margin of a source_age.
        go_on.wait(0.3)
        assert request() == "old"
        go_on.set()
    assert await_near(cache, request) == "new"
