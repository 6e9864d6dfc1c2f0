import asyncio
import os
import subprocess
import sys
import time

import pytest
from django.core.cache import cache
from django.core.exceptions import ImproperlyConfigured
from django.db import transaction
from django.test import override_settings
from library.models import Author
from server_fixtures import ROOT, eventually
from tools import Counted

from depcache import Client
from depcache.django import Cache, _clients


def test_clear_leaves_other_prefixes_alone(shared_server):
    def same_key(key, prefix, version):
        return key

    caches = [
        Cache(shared_server.address, {"KEY_PREFIX": prefix, "KEY_FUNCTION": same_key})
        for prefix in ("", "a", "a:", "a:b", "a:*", "a%3A")
    ]
    for cleared in caches:
        for each in caches:
            each.set("b:key", 1)
        cleared.clear()
        assert [each for each in caches if "b:key" not in each] == [cleared]


@pytest.mark.parametrize("change", [lambda: cache.delete("key"), lambda: cache.clear()])
def test_get_or_set_does_not_store_a_value_that_a_change_overtook(change):
    assert cache.get_or_set("key", lambda: (change(), "old")[1]) == "old"
    assert "key" not in cache
    assert cache.get_or_set("key", "new") == cache.get("key") == "new"


def test_get_or_set_returns_the_value_that_won():
    assert cache.get_or_set("key", lambda: (cache.set("key", "new"), "old")[1]) == "new"


def test_get_or_set_replaces_bytes_that_do_not_decode():
    cache.clients.blocking.set(cache.server_key("key"), b"\x80nonsense")
    assert cache.get_or_set("key", "good") == cache.get("key") == "good"


@pytest.mark.filterwarnings("ignore::django.core.cache.CacheKeyWarning")
def test_any_key_and_any_integer_come_back():
    data = {"清" * 2000: 2**70, "清" * 2001: -5, "a.b": True, "a%2Eb": 1, "\ud800": 0}
    assert cache.set_many(data) == []
    assert repr(cache.get_many(data)) == repr(data)


def test_async_increments_are_atomic():
    async def count():
        await cache.aset_many({"count": 0})
        await asyncio.gather(*(cache.aincr("count") for _ in range(20)))
        return await cache.aget_many(["count"])

    assert asyncio.run(count()) == {"count": 20}


def test_a_value_that_is_too_large_removes_the_old_one(start_server, use_server):
    use_server(start_server("--max-value-size", "1KiB"))
    cache.set_many({"a": 1, "b": 1})
    cache.set("a", "x" * 2000)
    assert cache.set_many({"b": "x" * 2000, "c": 1}) == ["b"]
    assert cache.get_many("abc") == {"c": 1}


def test_an_outage_fails_nothing_and_what_changed_in_it_is_not_served_later(
    sqlite, server, use_server
):
    use_server(server, timeout=1)
    count = Counted(Author.objects.count)
    assert count.warm() == 0
    cache.set_many(dict.fromkeys("abcde", "old") | {"n": 1})

    server.freeze()
    began = time.monotonic()
    for written in range(1, 31):
        with transaction.atomic():
            Author.objects.create()
        assert count() == written
    cache.set("a", "new")
    assert not cache.delete("b")
    assert cache.set_many({"c": "new"}) == ["c"]
    cache.delete_many(["d"])
    assert (cache.get("e"), cache.get_many("e")) == (None, {})
    assert cache.get_or_set("e", 1) == 1
    assert not cache.add("f", 1) and not cache.touch("e")
    with pytest.raises(ValueError, match="not found"):
        cache.incr("n")
    # A timeout for each commit would be 30 s.
    assert time.monotonic() - began < 15

    server.thaw()
    assert count.warm() == 30
    assert eventually(lambda: cache.get_many("abcden")) == {"e": "old"}


def test_after_an_outage_other_processes_get_time_to_deliver_their_invalidations(
    sqlite, server, use_server, monkeypatch
):
    monkeypatch.setattr(_clients, "_RECOVERY_SECONDS", 600)
    use_server(server, timeout=1)
    count = Counted(Author.objects.count)
    assert count.warm() == 0
    cache.set("key", 1)
    server.freeze()
    eventually(lambda: (count(), cache.clients.patience())[1])
    count()
    # As by a process that has yet to notice the server's return.
    sqlite.connection.execute("INSERT INTO library_author (name) VALUES ('a')")
    server.thaw()
    eventually(lambda: cache.get("key"))
    assert count() == 1


@pytest.mark.parametrize("returns", [True, False])
def test_a_command_delivers_its_invalidations_before_it_ends_or_says_so(
    server, returns
):
    script = """
import sys
from depcache.django import Cache
clients = Cache(sys.argv[1], {"OPTIONS": {"timeout": float(sys.argv[2])}}).clients
clients.patience = lambda: 0.01
clients.invalidate_tags(["tag"])
print(clients.kept(), flush=True)
"""

    def version():
        with Client(server.address, timeout=20) as client:
            return client.get_versions(tags=["tag"]).tag_versions[0]

    before = version()
    server.kill()
    with subprocess.Popen(
        [sys.executable, "-c", script, server.address, "60" if returns else "0.1"],
        env={**os.environ, "PYTHONPATH": str(ROOT / "clients/python/src")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as command:
        assert command.stdout.readline() == "1\n"
        if returns:
            server.start()
        assert ("are lost" in command.stderr.read()) != returns
    assert not returns or version() > before


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"CAHCE": "default"}, "CAHCE"),
        ({"CACHE": "other"}, "not in CACHES"),
        ({"REPLICA_LAG": {"nowhere": 1}}, "no alias"),
        ({"REPLICA_LAG": {"mirror": "1"}}, "must be seconds"),
    ],
)
def test_a_bad_setting_is_named(setting, message):
    with (
        override_settings(DEPCACHE=setting),
        pytest.raises(ImproperlyConfigured, match=message),
    ):
        Counted(int)()


def test_a_bad_option_is_named(shared_server):
    with pytest.raises(ImproperlyConfigured, match="MAX_ENTRIES"):
        Cache(shared_server.address, {"OPTIONS": {"MAX_ENTRIES": 1}})


def test_nothing_is_cached_with_another_back_end(sqlite):
    dummy = {"BACKEND": "django.core.cache.backends.dummy.DummyCache"}
    with override_settings(CACHES={"default": dummy}):
        Author.objects.create()
        assert Counted(Author.objects.count).never_hits()
