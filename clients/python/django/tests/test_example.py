"""The example under gunicorn and uvicorn, with concurrent writers and readers."""

import contextlib
import http.client
import json
import os
import random
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from server_fixtures import ROOT, eventually
from tools import HERE, extras

EXAMPLE = HERE.parent / "example"
PRODUCTS = ("bolts", "nuts")
WRITES = 25
# Each ends where the number of the listening socket goes.
WEB_SERVERS = {
    "gunicorn": "example_app:wsgi --preload --workers 2 --threads 3 --bind fd://",
    "uvicorn": "example_app:asgi --workers 2 --no-access-log --lifespan off "
    "--timeout-worker-healthcheck 60 --fd ",
}


@contextlib.contextmanager
def shop(database, server, folder, web_server="gunicorn", fault=""):
    # Under ASGI each request has its own thread, which cannot pass a connection on.
    max_age = None if web_server == "gunicorn" else 0
    paths = [ROOT / "clients/python/src", EXAMPLE, HERE, extras()]
    environment = {
        **os.environ,
        "DATABASE": json.dumps({**database, "CONN_MAX_AGE": max_age}),
        "DEPCACHE_SERVER": server.address,
        "DJANGO_SETTINGS_MODULE": "example_settings",
        "FAULT": fault,
        "HOME": str(folder),
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
    }
    migrate = [sys.executable, EXAMPLE / "manage.py", "migrate"]
    subprocess.run(migrate, env=environment, check=True)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        command = f"-m {web_server} {WEB_SERVERS[web_server]}{listener.fileno()}"
        process = subprocess.Popen(
            [sys.executable, *command.split()],
            cwd=folder,
            env=environment,
            pass_fds=[listener.fileno()],
        )

    def fetch(path, method="GET"):
        web = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        with contextlib.closing(web):
            web.request(method, path)
            response = web.getresponse()
            assert response.status in (200, 204)
            return response.read().decode()

    try:
        yield fetch
    finally:
        process.terminate()
        process.wait()


def race(fetch):
    """Returns the reads that were older than a finished write, and the hits by path."""
    written = dict.fromkeys(PRODUCTS, 0)
    pages = {"/": PRODUCTS, "/total": PRODUCTS}
    pages |= {f"/products/{name}": [name] for name in PRODUCTS}
    stale, seen, hits = [], set(), dict.fromkeys(pages, 0)

    def read(path):
        least = sum(written[name] for name in pages[path])
        body = fetch(path)
        if sum(map(int, re.findall(r": (\d+)", body))) < least:
            stale.append((path, least, body))
        hits[path] += body in seen
        seen.add(body)

    def restock(name):
        fetch(f"/products/{name}/restock", "POST")
        written[name] += 1

    def write(name):
        for _ in range(WRITES):
            restock(name)
            read(random.choice(list(pages)))
            time.sleep(random.uniform(0, 0.3))

    def keep_reading():
        while not all(writer.done() for writer in writers):
            read(random.choice(list(pages)))
            time.sleep(0.01)

    for name in PRODUCTS:
        restock(name)
    with ThreadPoolExecutor(6) as pool:
        writers = [pool.submit(write, name) for name in PRODUCTS]
        for task in writers + [pool.submit(keep_reading) for _ in range(4)]:
            task.result()
    return stale, hits


@pytest.fixture
def sqlite_file(tmp_path):
    return {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": str(tmp_path / "shop"),
        "OPTIONS": {"timeout": 60, "init_command": "PRAGMA journal_mode=WAL"},
    }


@pytest.fixture
def postgresql_database(postgresql, postgresql_tables):
    postgresql.cursor().execute("DROP DATABASE IF EXISTS shop WITH (FORCE)")
    postgresql.cursor().execute("CREATE DATABASE shop")
    return postgresql_tables.settings("shop")


@pytest.mark.parametrize("web_server", WEB_SERVERS)
@pytest.mark.parametrize("database", ["sqlite_file", "postgresql_database"])
def test_no_read_is_older_than_a_write_that_had_returned(
    database, web_server, server, tmp_path, request
):
    with shop(request.getfixturevalue(database), server, tmp_path, web_server) as fetch:
        stale, hits = race(fetch)
        assert stale == []
        assert all(hits.values()), hits

        server.kill()
        fetch("/products/bolts/restock", "POST")
        assert json.loads(fetch("/total"))["stock"] == 2 * WRITES + 3
        assert json.loads(fetch("/products/bolts"))["stock"] == WRITES + 2
        server.start()
        eventually(lambda: fetch("/") == fetch("/"))


def test_the_check_notices_late_invalidations(sqlite_file, server, tmp_path):
    with shop(sqlite_file, server, tmp_path, fault="late invalidations") as fetch:
        assert race(fetch)[0]
