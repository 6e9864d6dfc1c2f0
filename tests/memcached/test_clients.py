import subprocess

import pytest
from pymemcache import serde
from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheClientError, MemcacheServerError


@pytest.fixture
def mc(server):
    client = Client(server.text, serde=serde.pickle_serde, default_noreply=False)
    yield client
    client.close()


@pytest.mark.parametrize("protocol", ["-a", "-b"])
def test_memccapable_passes_all_its_checks(server, protocol):
    host, port = server.text
    run = subprocess.run(
        ["memccapable", protocol, "-t", "30", "-h", host, "-p", str(port)],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.count("[pass]") == 27


def test_pymemcache_works_unchanged(mc):
    assert mc.set_many({"a": {"x": 1}, "n": 41, "s": b"b"}) == []
    assert mc.get_many(["a", "missing"]) == {"a": {"x": 1}}
    assert not mc.add("a", 1)
    assert not mc.replace("missing", 1)
    assert mc.append("s", b"c") and mc.prepend("s", b"a")
    value, unique = mc.gets("s")
    assert value == b"abc"
    assert mc.cas("s", b"new", unique) is True
    assert mc.cas("s", b"newer", unique) is False
    assert mc.cas("missing", b"x", unique) is None
    assert mc.incr("n", 1) == 42 and mc.decr("n", 100) == 0
    with pytest.raises(MemcacheClientError):
        mc.incr("s", 1)
    with pytest.raises(MemcacheServerError):
        mc.set("big", bytes(17 << 20))
    assert mc.touch("a", 100) and mc.delete("a") and not mc.delete("a")
    assert mc.stats()[b"curr_items"] == 2
    assert mc.flush_all() and mc.get("n") is None


def test_one_grpc_call_clears_a_memcached_applications_keys(mc, cache):
    mc.set_many({"user:42:name": b"Ada", "user:420:name": b"Bob"})
    cache.set("page", b"hi", depends_on=["user:42:name"])
    cache.invalidate_namespace("user:42")
    assert mc.get_many(["user:42:name", "user:420:name", "page"]) == {
        "user:420:name": b"Bob"
    }


def test_a_key_that_is_not_utf8_can_still_be_inspected(server, connect, cache):
    cache.set("page", b"")
    connect(server.text).say(b"set \xff 0 0 0\r\n\r\ndependency page \xff\r\n")
    assert cache.inspect("page").dependencies.listed[0].key == r'"\xff"'
