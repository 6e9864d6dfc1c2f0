"""Signals, forks, gevent and the end of the interpreter, each in its own process."""

import subprocess

import pytest
from helpers import SOURCES, extras, free_port, run_python
from server_fixtures import ROOT


@pytest.mark.parametrize("error", ["KeyboardInterrupt", "TimeoutError", "ValueError"])
def test_a_signal_handler_may_raise_at_any_point(server, error):
    run_python(
        f"""
        import random, signal, sys, warnings, depcache
        # An interruption may fall between making a coroutine and running it.
        warnings.simplefilter("ignore", RuntimeWarning)
        sys.unraisablehook = lambda _: None
        class Alarm({error}): pass
        def ring(*_):
            if armed:
                raise Alarm
        signal.signal(signal.SIGALRM, ring)
        cache = depcache.Client(sys.argv[1], timeout=20, max_wait=0)
        keys = [str(i) for i in range(20)]
        for key in keys:
            cache.set(key, key.encode())
        interrupted = 0
        while interrupted < 600:
            key = random.choice(keys)
            try:
                armed = True
                signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-6, 6e-4))
                assert cache.get(key).value == key.encode()
                cache.delete("page")
                load = lambda: cache.get_or_compute(key, list)
                assert cache.get_or_compute("page", load) in range(20)
                armed = False
            except Alarm:
                armed = False
                interrupted += 1
            assert cache.get(key).value == key.encode()
        cache.delete("page")
        cache.get_or_compute("page", lambda: "stored")
        assert cache.get("page").found
        """,
        server.address,
    )


def test_a_fork_that_python_does_not_see_shares_no_connection(server):
    run_python(
        """
        import asyncio, ctypes, os, sys, depcache
        cache = depcache.Client(sys.argv[1], timeout=20)
        aio = depcache.AsyncClient(sys.argv[1], timeout=20)
        loop = asyncio.new_event_loop()
        cache.set("parent", b"parent")
        loop.run_until_complete(aio.get("parent"))
        child = ctypes.PyDLL(None).fork()
        name = "parent" if child else "child"
        loop = loop if child else [loop, asyncio.new_event_loop()][1]
        cache.set(name, name.encode())
        for _ in range(200):
            assert cache.get_value(name) == name.encode()
            assert loop.run_until_complete(aio.get_value(name)) == name.encode()
        if not child:
            cache.close()
            aio.close()
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0
        assert cache.increment("absent") is None
        assert loop.run_until_complete(aio.increment("absent")) is None
        """,
        server.address,
    )


def test_the_client_works_while_the_interpreter_exits(server, cache):
    run_python(
        """
        import asyncio, atexit, sys, threading, time
        atexit.register(lambda: cache.get_or_compute("at exit", lambda: 1))
        atexit.register(lambda: asyncio.run(aio.set("async at exit", b"")))
        import depcache
        address = sys.argv[1].replace("127.0.0.1", "localhost")
        cache = depcache.Client(address, timeout=20)
        aio = depcache.AsyncClient(address, timeout=20)
        loading = threading.Event()
        def stuck():
            cache.get_or_compute("stuck", lambda: loading.set() or time.sleep(600))
        def busy():
            while True:
                cache.get("k")
        for target in stuck, busy:
            threading.Thread(target=target, daemon=True).start()
        loading.wait()
        """,
        server.address,
    )
    assert cache.get("at exit").found and cache.get("async at exit").found


def test_clients_and_event_loops_leave_nothing_open(server):
    run_python(
        """
        import asyncio, gc, os, sys, depcache
        def open_files():
            gc.collect()
            return len(os.listdir("/proc/self/fd"))
        before = open_files()
        aio = depcache.AsyncClient(sys.argv[1], timeout=20)
        for _ in range(20):
            asyncio.run(aio.get("k"))
            depcache.Client(sys.argv[1], timeout=20).get("k")
        assert open_files() == before
        """,
        server.address,
        PYTHONWARNINGS="always::ResourceWarning",
    )


def test_a_proxy_for_the_web_is_ignored(server):
    code = "import sys, depcache; depcache.Client(sys.argv[1], timeout=20).flush()"
    run_python(code, server.address, https_proxy=f"http://127.0.0.1:{free_port()}")


@pytest.mark.parametrize("patch_first", [True, False], ids=["before", "after"])
def test_greenlets_share_a_client_and_time_out(start_server, tmp_path, patch_first):
    subprocess.run([ROOT / "tests/support/make_certs.sh", tmp_path], check=True)
    server = start_server(
        "--tls-cert", tmp_path / "server.pem", "--tls-key", tmp_path / "server.key"
    )
    run_python(
        f"""
        import os, signal, sys, warnings
        import gevent.monkey
        warnings.simplefilter("ignore", gevent.monkey.MonkeyPatchWarning)
        if {patch_first}:
            gevent.monkey.patch_all()
        import depcache
        tls = depcache.Tls(ca_file=sys.argv[2])
        cache = depcache.Client(sys.argv[1], tls=tls, timeout=20)
        if not {patch_first}:
            cache.get("k")
            gevent.monkey.patch_all()
        def compute(n):
            return cache.get_or_compute(str(n % 5), lambda: gevent.sleep(0.05) or n % 5)
        jobs = [gevent.spawn(compute, n) for n in range(20)]
        assert [job.get() for job in jobs] == [n % 5 for n in range(20)]

        os.kill({server.process.pid}, signal.SIGSTOP)
        gevent.sleep(0.2)
        other = gevent.spawn_later(0.01, int)
        try:
            cache.get("k", timeout=0.3)
            sys.exit("no timeout")
        except depcache.CacheError as error:
            assert error.code.name == "DEADLINE_EXCEEDED" and other.ready()
        """,
        server.address.replace("127.0.0.1", "localhost"),
        tmp_path / "ca.pem",
        paths=[SOURCES, extras("servers")],
    )


BLOCKED = {
    "gevent": """
        import gevent.monkey
        from time import sleep
        gevent.monkey.patch_all()
        import sys, depcache
        cache = depcache.Client(sys.argv[1], timeout=20, lease=1)
        assert cache.get_or_compute("k", lambda: sleep(2) or cache.inspect("k").leased)
        """,
    "asyncio": """
        import asyncio, sys, time, depcache
        cache = depcache.AsyncClient(sys.argv[1], timeout=20, lease=1)
        async def load():
            time.sleep(2)
            return (await cache.inspect("k")).leased
        assert asyncio.run(cache.get_or_compute("k", load))
        """,
}


@pytest.mark.parametrize("loop", BLOCKED)
def test_a_lease_is_extended_while_its_loader_blocks_the_event_loop(server, loop):
    run_python(BLOCKED[loop], server.address, paths=[SOURCES, extras("servers")])
