"""The application of test_web_servers.py. /N answers with the page of N.

Under WSGI, /pid tells the workers apart.
"""

import os
import sys

import depcache

OPTIONS = {"address": os.environ["CACHE"], "timeout": 2}
if "NEAR_BYTES" in os.environ:
    OPTIONS["near_bytes"] = int(os.environ["NEAR_BYTES"])
cache = depcache.Client(**OPTIONS)
aio = depcache.AsyncClient(**OPTIONS)
# At import, so that a server that forks does so with a connection and a thread.
cache.get_or_compute(f"start {os.getpid()}", int, timeout=20)
# But a thread in the master of uWSGI would now and then hang a worker.
assert "uwsgi" not in sys.modules or len(sys._current_frames()) == 1


def wsgi(environ, start_response):
    name = environ["PATH_INFO"]

    def row():
        return cache.get_or_compute(f"row{name}", lambda: f"loaded {name}")

    page = str(os.getpid())
    if name != "/pid":
        page = cache.get_or_compute(f"page{name}", row)
    start_response("200 OK", [("Content-Length", str(len(page)))])
    return [page.encode()]


async def asgi(scope, receive, send):
    name = scope["path"]

    async def load():
        return f"loaded {name}"

    page = await aio.get_or_compute(
        f"page{name}", lambda: aio.get_or_compute(f"row{name}", load)
    )
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body", "body": page.encode()})
