"""What the log says, and how."""

import json
import socket
from collections.abc import Callable
from pathlib import Path

import pytest
from operated import Connection, Start
from server_fixtures import Wire, eventually


def test_every_line_is_json_whatever_the_text(start: Start, tmp_path: Path) -> None:
    name = 'é"}\n\\\udcff'
    server = start(
        "--log-format=json",
        "--log-level=debug",
        listen=f"unix:{tmp_path}/{name}",
        prefix=["env", f"DEPCACHE_{name}=1", "GRPC_VERBOSITY=DEBUG"],
    )
    server.ready().stop()
    lines = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert {tuple(line) for line in lines} == {("time", "level", "message")}
    assert lines[0]["level"] == "warning" and "unknown variable" in lines[0]["message"]
    assert any(".cc:" in line["message"] for line in lines), "gRPC's are among them"
    assert lines[-1]["message"] == "stopped"


def test_the_level_drops_lesser_lines(start: Start, tmp_path: Path) -> None:
    server = start(
        "--log-level=warning",
        listen=f"unix:{tmp_path}/s",
        prefix=["env", "DEPCACHE_X=1"],
    )
    eventually((tmp_path / "s").exists)
    server.stop()
    (line,) = server.log.read_text().splitlines()
    assert 'warning: ignoring the unknown variable "DEPCACHE_X"' in line


def test_the_start_says_why_the_cache_is_empty(start: Start) -> None:
    server = start().ready()
    server.await_log("no items, because the data directory is new")
    server.kill()
    server.start()
    server.ready().await_log("no items, because the last run saved none")
    server.stop()
    server.start()
    assert "no items, because" not in server.ready().log.read_text()
    start("--warm-restart=off").await_log("no items, because --warm-restart is off")


def test_a_flush_from_either_port_is_logged_once(
    start: Start, connect: Callable[[str], Wire], tmp_path: Path
) -> None:
    server = start(f"--memcached-listen=unix:{tmp_path}/m").ready()
    Connection(server.address).call("Flush")
    assert server.log.read_text().count("flushed") == 1
    assert connect(f"{tmp_path}/m").say(b"flush_all\r\n") == b"OK\r\n"
    assert server.log.read_text().count("flushed") == 2


@pytest.mark.parametrize("variables", [[], ["GRPC_VERBOSITY=NONE"]])
def test_refusals_are_all_counted_but_seldom_logged(
    start: Start, tmp_path: Path, old: Path, variables: list[str]
) -> None:
    (tmp_path / "tokens").write_text("read-write right\n")
    server = start(
        *("--tls-cert", old / "server.pem", "--tls-key", old / "server.key"),
        *("--token-file", tmp_path / "tokens", "--metrics-listen=127.0.0.1:0"),
        prefix=["env", *variables],
    ).ready()
    host, port = server.address.split(":")
    stranger = Connection(server.address, "mistyped", old / "ca.pem")
    for _ in range(20):
        assert stranger.code() == "UNAUTHENTICATED"
        # A probe that only connects is no failure. A client without TLS is.
        socket.create_connection((host, port)).close()
        with socket.create_connection((host, port), 60) as plain:
            plain.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
            plain.recv(100)
    metrics, log = server.metrics(), server.log.read_text()
    for kind, line in [
        ("token", 'refused a call from "ipv4:127.0.0.1:'),
        ("handshake", "a TLS handshake failed"),
    ]:
        assert metrics[f'depcache_authentication_failures_total{{kind="{kind}"}}'] == 20
        assert 1 <= log.count(line) <= 1 + metrics["depcache_uptime_seconds"] / 10
    assert "mistyped" not in log
