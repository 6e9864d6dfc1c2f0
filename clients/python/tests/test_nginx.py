"""Both clients through nginx's grpc_pass, which is another HTTP/2."""

import asyncio
import inspect
import os
import shutil
import signal
import subprocess
import time

import pytest
from grpc import StatusCode
from helpers import free_port, is_listening
from server_fixtures import ROOT, eventually

from depcache import AsyncClient, CacheError, Client, Tls

CONFIG = """
daemon off;
pid nginx.pid;
events {{}}
http {{
  access_log off;
  client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
  uwsgi_temp_path temp; scgi_temp_path temp;
  server {{
    listen 127.0.0.1:{port} ssl http2;
    listen unix:{directory}/socket http2;
    ssl_certificate server.pem;
    ssl_certificate_key server.key;
    client_max_body_size 0;
    http2_chunk_size 1000;
    http2_max_concurrent_streams 4;
    {settings}
    location / {{ grpc_pass grpc://{upstream}; }}
  }}
}}
"""


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    directory = tmp_path_factory.mktemp("nginx")
    subprocess.run([ROOT / "tests/support/make_certs.sh", directory], check=True)
    return directory


class Proxied:
    """Awaits the calls of either client."""

    def __init__(self, client, nginx):
        self.client, self.nginx = client, nginx

    def __getattr__(self, name):
        method = getattr(self.client, name)
        if inspect.iscoroutinefunction(method):
            return method
        return lambda *args, **kwargs: asyncio.to_thread(method, *args, **kwargs)


@pytest.fixture(params=[Client, AsyncClient])
def proxied(request, server, directory):
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        (pytest.fail if os.environ.get("REQUIRE_TEST_TOOLS") else pytest.skip)(
            "needs nginx"
        )
    started = []

    def start(settings="", *, unix=False, timeout=20):
        port = free_port()
        (directory / "nginx.conf").write_text(
            CONFIG.format(
                port=port,
                directory=directory,
                upstream=server.address,
                settings=settings,
            )
        )
        nginx = subprocess.Popen(
            [program, "-p", directory, "-c", "nginx.conf", "-e", "stderr"]
        )
        address = f"unix:{directory}/socket" if unix else f"127.0.0.1:{port}"
        tls = None if unix else Tls(ca_file=directory / "ca.pem")
        started.append(Proxied(request.param(address, tls=tls, timeout=timeout), nginx))
        eventually(lambda: is_listening(port))
        return started[-1]

    yield start
    for each in started:
        each.client.close()
        each.nginx.terminate()
        each.nginx.wait()


async def code_of(call):
    try:
        await call
    except CacheError as error:
        return error.code
    return StatusCode.OK


@pytest.mark.parametrize("unix", [False, True], ids=["TLS", "Unix socket"])
def test_values_cross_small_windows_and_frames_and_errors_cross_trailers(proxied, unix):
    async def main(cache):
        for size in (0, 999, 70_000, 900_000, 3 << 20):
            value = os.urandom(size)
            await cache.set("k", value)
            assert await cache.get_value("k") == value
        assert await code_of(cache.inspect("")) == StatusCode.INVALID_ARGUMENT
        # More than nginx lets one connection have at once.
        await asyncio.gather(*(cache.invalidate_tag(f"t{i}") for i in range(20)))

    asyncio.run(main(proxied(unix=unix)))


def test_no_write_is_lost_or_doubled_when_nginx_says_goaway(proxied):
    async def main(cache):
        await cache.set("n", b"0")
        for count in range(1, 31):
            assert await cache.increment("n") == count
            await asyncio.gather(cache.get_stats(), cache.get_stats())
            if count == 15:
                cache.nginx.send_signal(signal.SIGHUP)

    asyncio.run(main(proxied("keepalive_requests 4;")))


def test_a_stream_that_nginx_ended_while_idle_costs_no_write(proxied):
    async def main(cache):
        await cache.set("n", b"0")
        await asyncio.sleep(1.5)
        assert await cache.increment("n") == 1

    asyncio.run(main(proxied("grpc_read_timeout 1s;")))


@pytest.mark.parametrize("fault", ["freeze", "kill"])
def test_an_outage_is_seen_although_nginx_answers_pings(proxied, server, fault):
    async def main(cache):
        await cache.set("k", b"v", timeout=20)
        getattr(server, fault)()
        assert await code_of(cache.get("k")) != StatusCode.OK
        began = time.monotonic()
        assert await code_of(cache.get("k", timeout=20)) == StatusCode.UNAVAILABLE
        assert time.monotonic() - began < 5
        server.thaw() if fault == "freeze" else server.start()
        while await code_of(cache.get("k")) != StatusCode.OK:
            assert time.monotonic() - began < 30
            await asyncio.sleep(0.02)

    asyncio.run(main(proxied(timeout=1)))
