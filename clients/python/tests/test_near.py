"""The near cache, beyond the scenarios that all languages share in tests/clients."""

import asyncio
import contextlib
import gc
import subprocess
import textwrap
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import SOURCES, extras, run_python
from server_fixtures import ROOT, eventually

import depcache
from depcache import AsyncClient, Client, proto
from depcache._backlog import Backlog
from depcache._near import keeper
from depcache._near.copies import Copies, Holder, clock

OPTIONS = {"timeout": 20, "near_bytes": 1 << 20}
# For programs that are run with the server's address.
PRELUDE = f"""
import os, sys, time, depcache
cache = depcache.Client(sys.argv[1], **{OPTIONS})
writer = depcache.Client(sys.argv[1], timeout=20)
def await_copy(key):
    hits = cache.near_stats().hits
    while cache.get(key).found and cache.near_stats().hits == hits:
        time.sleep(0.01)
    assert cache.near_stats().hits > hits
writer.set("k", b"old")
await_copy("k")
"""


@pytest.fixture
def server(start_server):
    """A write that waits for its timeout fails."""
    return start_server("--near-timeout", "30s")


@pytest.fixture
def near(server):
    with Client(server.address, **OPTIONS) as client:
        yield client


def is_near(client, read):
    hits = client.near_stats().hits
    read()
    return client.near_stats().hits > hits


def await_hit(client, read):
    eventually(lambda: is_near(client, read))


def run_with_copy(server, code, before="", **options):
    run_python(before + PRELUDE + textwrap.dedent(code), server.address, **options)


@pytest.mark.parametrize("value", [-1, 1.5, "64MiB", True])
def test_near_bytes_is_a_count_of_bytes(server, value):
    with pytest.raises((TypeError, ValueError), match="near_bytes"):
        Client(server.address, near_bytes=value)


def test_callers_share_nothing_that_they_can_change(near):
    rows = near.cached(name="rows")(lambda: {"rows": [1]})
    key = depcache.key_of(rows)
    await_hit(near, rows)
    hits = near.near_stats().hits
    for _ in range(2):
        values = [rows(), near.get_or_compute_many([key], dict)[key]]
        values.append(near.get_value(key, codec=depcache.JSON))
        for value in values:
            assert value == {"rows": [1]}
            value["rows"].append(2)
        for read in [near.get(key), *near.batch_get([key, key])]:
            assert read.value == b'{"rows":[1]}'
            read.value = b"changed"
    assert near.near_stats().hits == hits + 12


def test_in_a_loader_only_a_dependency_comes_from_a_copy(near, cache):
    cache.set("row", b"v")

    def read():
        return near.get("row")

    def untracked():
        with depcache.untracked():
            return is_near(near, read)

    await_hit(near, read)
    assert near.get_or_compute("tracked", lambda: is_near(near, read))
    assert not near.get_or_compute("untracked", untracked)
    assert not cache.get_or_compute("another client's", lambda: is_near(near, read))


@contextlib.contextmanager
def slow_recall(near, cache):
    """Kills "row", of which `near` has a copy until the end of the block."""
    cache.set("row", b"old", tags=["t"])
    await_hit(near, lambda: near.get("row"))
    may_go_on, recall = threading.Event(), Copies.recall
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor() as pool:
        patch.setattr(Copies, "recall", lambda *a: may_go_on.wait() and recall(*a))
        change = pool.submit(cache.invalidate_tag, "t")
        try:
            eventually(lambda: not cache.get("row").found)
            yield
        finally:
            may_go_on.set()
        change.result()


@pytest.mark.parametrize("inner_is_near", [True, False])
def test_loaders_of_two_clients_store_nothing_from_a_dead_copy(
    near, cache, inner_is_near
):
    outer, inner = (cache, near) if inner_is_near else (near, cache)
    options = {"tags": ["t"], "codec": depcache.BYTES}

    def page():
        return inner.get_or_compute(
            "part", lambda: near.get_value("row", b"new"), **options
        )

    with slow_recall(near, cache):
        outer.get_or_compute("page", page, **options)
    assert b"old" not in [cache.get_value("page"), cache.get_value("part")]


def test_a_read_names_its_holder_even_if_another_has_the_mark(near, cache):
    """Only then does its fill token cover the changes that are being recalled."""
    with slow_recall(near, cache):
        copies = near._session.copies
        copies.mark("page", copies.find("row").holder)
        token = near.get("page").fill_token
        near.set("page", near.get_value("row"), tags=["t"], fill_token=token)
    assert not cache.get("page").found


def test_recalls_are_answered_while_the_event_loop_is_blocked(server, cache):
    async def main():
        async with AsyncClient(server.address, **OPTIONS) as aio:
            await aio.set("k", b"old")
            while not aio.near_stats().hits:
                await aio.get("k")
            cache.set("k", b"new")
            return await aio.get_value("k")

    assert asyncio.run(asyncio.wait_for(main(), 60)) == b"new"


def test_threads_that_never_pause_see_each_write_once_it_returns(server, cache):
    written, keys = 0, [str(i) for i in range(8)]

    def write(number):
        for key in keys:
            cache.set(key, b"%d" % number)

    def read():
        while (least := written) < 10:
            for key in keys:
                assert int(near.get_value(key)) >= least

    write(0)
    with Client(server.address, **OPTIONS) as near, ThreadPoolExecutor() as pool:
        readers = [pool.submit(read) for _ in range(2)]
        try:
            while written < 10:
                await_hit(near, lambda: near.get("0"))
                write(written + 1)
                written += 1
        finally:
            written = 10
        for reader in readers:
            reader.result()


def test_holds_and_watches_use_tls_and_the_token(start_server, tmp_path):
    subprocess.run([ROOT / "tests/support/make_certs.sh", tmp_path], check=True)
    (tmp_path / "tokens").write_text("read-write secret\n")
    server = start_server(
        *("--tls-cert", tmp_path / "server.pem", "--tls-key", tmp_path / "server.key"),
        *("--token-file", tmp_path / "tokens", "--near-timeout", "30s"),
    )
    options = {"tls": depcache.Tls(ca_file=tmp_path / "ca.pem"), "token": "secret"}
    # Their recall takes several of TLS's records.
    keys = [f"{i:01000}" for i in range(100)]

    async def invalidate():
        async with (
            AsyncClient(server.address, timeout=20, **options) as aio,
            aio.watch() as watch,
        ):
            await anext(watch)
            await aio.invalidate_tag("t")
            return await anext(watch)

    with Client(server.address, **OPTIONS, **options) as near:
        for key in keys:
            near.set(key, b"v", tags=["t"])
        await_hit(near, lambda: near.batch_get(keys))
        assert asyncio.run(invalidate()).invalidations[0].name == "t"
        assert not any(read.found for read in near.batch_get(keys))
        assert near.near_stats().recalls == len(keys)


def test_an_idle_client_gives_up_its_stream_and_takes_another(near, cache, monkeypatch):
    cache.set("k", b"v")
    await_hit(near, lambda: near.get("k"))
    with monkeypatch.context() as patch:
        patch.setattr(keeper, "_IDLE_SECONDS", 0)
        eventually(lambda: cache.get_stats().near.holders == 0)
    await_hit(near, lambda: near.get("k"))


def test_a_client_that_is_collected_leaves(server, cache):
    near = Client(server.address, **OPTIONS)
    cache.set("k", b"v")
    eventually(lambda client=near: is_near(client, lambda: client.get("k")))
    del near
    gc.collect()
    eventually(lambda: cache.get_stats().near.holders == 0)


@pytest.mark.parametrize("fork", ["os.fork", "ctypes.PyDLL(None).fork"])
@pytest.mark.parametrize("reads", [True, False])
def test_a_child_has_none_of_its_parents_copies_and_leaves_them_be(server, fork, reads):
    run_with_copy(
        server,
        f"""
        import atexit, ctypes, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        # A fork that Python does not see must find no thread waiting for the GIL.
        sys.setswitchinterval(60)
        if (child := {fork}()) == 0:
            writer.set("k", b"new")
            if {reads}:
                assert cache.get_value("k") == b"new"
                assert cache.near_stats().hits == 0
            atexit._run_exitfuncs()
            cache.close()
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0
        assert cache.get_value("k") == b"new"
        # On the same stream, or this read would make no copy.
        hits = cache.near_stats().hits
        assert cache.get("k").found and cache.near_stats().hits == hits + 1
        """,
    )


def test_a_child_makes_copies_of_its_own(server):
    run_with_copy(
        server,
        """
        import warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        if (child := os.fork()) == 0:
            await_copy("k")
            assert writer.get_stats().near.holders == 2
            sys.exit()
        assert os.waitpid(child, 0)[1] == 0
        writer.set("k", b"new")
        """,
    )


def test_a_program_that_ends_delays_no_write(server, cache):
    late = "import atexit; atexit.register(lambda: cache.get('k').found or print(1/0))"
    run_with_copy(server, "", before=late)
    cache.set("k", b"new")
    assert cache.get_stats().near.timeouts == 0


def test_a_thread_that_cannot_run_costs_no_stale_read(start_server):
    """As under uWSGI without threads, where a worker keeps the GIL between requests."""
    run_with_copy(
        start_server("--near-timeout", "1s"),
        """
        import ctypes, shlex
        write = "import sys, depcache; depcache.Client(sys.argv[1], timeout=20)"
        command = [sys.executable, "-c", write + ".set('k', b'new')", sys.argv[1]]
        sys.setswitchinterval(60)
        assert ctypes.PyDLL(None).system(shlex.join(command).encode()) == 0
        assert cache.get_value("k") == b"new"
        """,
    )


def test_without_threads_reads_go_to_the_server(near, cache, monkeypatch):
    monkeypatch.setattr("depcache._background.spawn", lambda *_, **__: False)
    cache.set("k", b"v")
    for _ in range(5):
        assert near.get_value("k") == b"v"
        time.sleep(0.01)
    assert near.near_stats() == depcache.NearStats(misses=5)


@pytest.mark.parametrize("patch_first", [True, False], ids=["before", "after"])
def test_recalls_are_answered_while_a_greenlet_blocks(server, patch_first):
    patch = "gevent.monkey.patch_all()\n"
    before = """
import warnings, gevent.monkey
warnings.simplefilter("ignore", gevent.monkey.MonkeyPatchWarning)
from os import system
"""
    run_with_copy(
        server,
        ("" if patch_first else patch)
        + textwrap.dedent("""
        import shlex
        write = "import sys, depcache; depcache.Client(sys.argv[1], timeout=20)"
        command = [sys.executable, "-c", write + ".set('k', b'new')", sys.argv[1]]
        assert system(shlex.join(command)) == 0
        jobs = [gevent.spawn(cache.get_value, "k") for _ in range(5)]
        assert [job.get() for job in jobs] == [b"new"] * 5
        await_copy("k")
        cache.close()
        writer.set("k", b"newer")
        """),
        before=before + (patch if patch_first else ""),
        paths=[SOURCES, extras("servers")],
    )


def test_a_signal_handler_may_raise_at_any_point(server):
    run_with_copy(
        server,
        """
        import random, signal, warnings
        warnings.simplefilter("ignore", RuntimeWarning)
        sys.unraisablehook = lambda _: None
        def ring(*_):
            if armed:
                raise KeyboardInterrupt
        signal.signal(signal.SIGALRM, ring)
        cache = depcache.Client(sys.argv[1], timeout=20, near_bytes=3000)
        await_copy("k")
        values = dict.fromkeys("abcdefghij", b"")
        for turn in range(500):
            key = random.choice(list(values))
            values[key] = str(turn).encode()
            writer.set(key, values[key])
            try:
                armed = True
                signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-6, 6e-4))
                assert cache.get_value(key) == values[key]
                assert [r.value for r in cache.batch_get(values)] == [*values.values()]
                armed = False
            except KeyboardInterrupt:
                armed = False
        await_copy("k")
        assert 0 < cache.near_stats().bytes <= 3000
        """,
    )


@pytest.fixture
def holder():
    holder = Holder()
    holder.until = clock() + 600
    return holder


def grant(hold, **fields):
    return proto.GetResponse(found=True, hold=hold, version=2**50 + hold, **fields)


def test_the_bound_covers_the_memory_that_copies_take(holder):
    copies = Copies(1_000_000, Backlog())
    tracemalloc.start()
    for i in range(1, 6000):
        copies.fill(copies.mark(f"key{i}", holder), grant(2**40 + i, value=b"value"))
        holder.released.clear()
    taken, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 600_000 < taken <= 1_000_000


def test_a_copy_in_use_outlasts_those_that_are_read_once(holder):
    copies = Copies(5000, Backlog())
    for i in range(1, 100):
        copies.fill(copies.mark(str(i), holder), grant(i))
        assert copies.find("1")
    assert len(holder.released) == 99 - copies.stats().copies > 80


@pytest.mark.parametrize("fields", [{"hold_time": {}}, {"stale": True}], ids=str)
def test_a_grant_that_is_of_no_use_is_given_back(holder, fields):
    copies = Copies(5000, Backlog())
    copies.fill(copies.mark("k", holder), grant(7, **fields))
    assert (copies.find("k"), list(holder.released)) == (None, [7])
