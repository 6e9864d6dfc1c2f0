"""The metrics of errors, connections and certificates."""

import shutil
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import pytest
from operated import Connection, Start, Stream, hang_up
from server_fixtures import Wire, eventually

METRICS = "--metrics-listen=127.0.0.1:0"


def test_they_can_be_served_on_ipv6(start: Start) -> None:
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    server = start("--metrics-listen=[::1]:0")
    server.await_log(r"metrics at http://\[::1\]:")
    assert server.metrics()["depcache_items"] == 0
    assert server.metrics()["exposer_scrapes_total"] == 1


def test_errors_are_counted_by_code(start: Start) -> None:
    server = start(METRICS).ready()
    connection = Connection(server.address)
    assert connection.code("Get", key="k") == "OK"
    assert connection.code("Get", key="") == "INVALID_ARGUMENT"
    stream = Stream(connection, "Pipeline")
    stream.ask(operations=[{"get": {"key": key}} for key in ("", "k", "", "")])
    stream.outbox.put(b"\xff")
    assert stream.ending() == "INVALID_ARGUMENT"
    assert {
        name: n for name, n in server.metrics().items() if "code=" in name and n
    } == {
        'depcache_rpc_errors_total{code="INVALID_ARGUMENT"}': 2,
        'depcache_operation_errors_total{code="INVALID_ARGUMENT"}': 3,
    }


@pytest.mark.parametrize("unix", [False, True])
def test_connections_are_counted_by_port(
    start: Start, connect: Callable[[str], Wire], tmp_path: Path, unix: bool
) -> None:
    server = start(
        METRICS,
        f"--memcached-listen=unix:{tmp_path}/m",
        listen=f"unix:{tmp_path}/g" if unix else "",
    ).ready()

    def counts() -> list[float]:
        metrics = server.metrics()
        return [
            metrics[f'depcache_connections{{port="{port}"}}']
            for port in ("grpc", "memcached")
        ]

    assert counts() == [0, 0]
    connections = [Connection(server.address) for _ in range(3)]
    assert {connection.code() for connection in connections} == {"OK"}
    connect(f"{tmp_path}/m").say(b"")
    assert counts() == [3, 1]
    connections[0].channel.close()
    eventually(lambda: counts() == [2, 1])


def test_the_expiry_is_that_of_the_certificate_in_use(
    start: Start, tmp_path: Path, old: Path
) -> None:
    cert = shutil.copy(old / "server.pem", tmp_path)
    server = start(METRICS, "--tls-cert", cert, "--tls-key", old / "server.key").ready()

    def days_left() -> int:
        expiry = server.metrics()["depcache_certificate_expiry_timestamp_seconds"]
        return round((expiry - time.time()) / 86400)

    renew = ["openssl", "req", "-x509", "-subj", "/CN=x", "-days", "7"]
    subprocess.run([*renew, "-key", old / "server.key", "-out", cert], check=True)
    assert days_left() == 3650
    hang_up(server)
    assert days_left() == 7
