"""One application under real web servers, through an outage and a shutdown."""

import contextlib
import functools
import http.client
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import HERE, SOURCES, environment, extras, free_port, is_listening
from server_fixtures import eventually

from depcache import Client

GUNICORN = "gunicorn web_app:wsgi --bind 127.0.0.1:{port} --workers 2"
UWSGI = (
    "pyuwsgi --module web_app:wsgi --http-socket 127.0.0.1:{port} --master"
    " --processes 2 --die-on-term --need-app --disable-logging"
)
UVICORN = "uvicorn web_app:asgi --host 127.0.0.1 --port {port} --lifespan off"
SERVERS = {
    "gunicorn sync": GUNICORN,
    "gunicorn threads": f"{GUNICORN} --threads 4",
    "gunicorn gevent": f"{GUNICORN} --worker-class gevent",
    "gunicorn preload": f"{GUNICORN} --preload",
    "gunicorn gevent preload": f"{GUNICORN} --worker-class gevent --preload",
    "uwsgi": UWSGI,
    "uwsgi threads": f"{UWSGI} --threads 4",
    "uvicorn": f"{UVICORN} --loop asyncio",
    "uvicorn uvloop": f"{UVICORN} --loop uvloop",
}


@contextlib.contextmanager
def web_server(command, cache_address, directory):
    port, site, log = free_port(), extras("servers"), directory / "log"
    program, *arguments = command.format(port=port).split()
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, site / "bin" / program, *arguments],
            cwd=directory,
            env=environment(
                SOURCES, HERE, site, CACHE=cache_address, HOME=str(directory)
            ),
            stdout=output,
            stderr=output,
            start_new_session=True,
        )

    def fetch(path):
        with contextlib.closing(
            http.client.HTTPConnection("127.0.0.1", port, 30)
        ) as web:
            web.request("GET", path)
            return web.getresponse().read().decode()

    try:
        eventually(lambda: is_listening(port), 60)
        yield fetch
        process.terminate()
        assert process.wait(20) in (0, -signal.SIGTERM)
        assert "Traceback" not in log.read_text()
    finally:
        print(log.read_text())
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.mark.parametrize("name", SERVERS)
def test_pages_are_cached_and_an_outage_costs_each_worker_one_timeout(
    name, server, cache, tmp_path
):
    paths = [f"/{n}" for n in range(16)] * 3
    loaded = [f"loaded {path}" for path in paths]
    with (
        web_server(SERVERS[name], server.address, tmp_path) as fetch,
        ThreadPoolExecutor(8) as pool,
    ):
        assert list(pool.map(fetch, paths)) == loaded
        assert all(cache.inspect(f"page{p}").dependencies.direct_count for p in paths)
        cache.set("page/0", b'"from the cache"')
        assert fetch("/0") == "from the cache"

        server.freeze()
        began = time.monotonic()
        assert [fetch("/0") for _ in range(20)] == ["loaded /0"] * 20
        # A timeout for each call would be 80 s.
        assert time.monotonic() - began < 15
        server.thaw()
        eventually(lambda: set(pool.map(fetch, ["/0"] * 16)) == {"from the cache"})


@pytest.mark.parametrize("name", ["gunicorn gevent preload", "uwsgi", "uvicorn uvloop"])
def test_no_worker_answers_from_an_old_copy(name, start_server, tmp_path, monkeypatch):
    server = start_server("--near-timeout", "1s")
    monkeypatch.setenv("NEAR_BYTES", "100000")
    with (
        web_server(SERVERS[name], server.address, tmp_path) as fetch,
        ThreadPoolExecutor(4) as pool,
        Client(server.address, timeout=20) as cache,
    ):

        def are_near_hits(text):
            hits = cache.get_stats().hits
            assert set(pool.map(fetch, ["/0"] * 8)) == {text}
            return cache.get_stats().hits == hits

        # Both workers take part. gunicorn would also lose a SIGTERM to one that boots.
        workers = set()
        while "wsgi" in SERVERS[name] and len(workers) < 2:
            workers.add(
                eventually(lambda: {*pool.map(fetch, ["/pid"] * 8)} - workers).pop()
            )
        for text in "abc":
            cache.set("page/0", f'"{text}"'.encode())
            eventually(functools.partial(are_near_hits, text))
