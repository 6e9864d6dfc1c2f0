"""SIGHUP."""

import contextlib
import os
import shutil
import signal
from pathlib import Path

import pytest
from operated import Connection, Start, Stream, hang_up
from rig import Rig

import depcache

SET = [{"set": {"key": "k", "value": b"v"}}]
GET = [{"get": {"key": "k"}}]
PERMISSION_DENIED = 7


def install(source: Path, target: Path) -> list[object]:
    """Copies a member's TLS files, and returns the flags for mutual TLS."""
    for name in ("ca.pem", "member.pem", "member.key"):
        shutil.copy(source / name, target)
    return [
        *("--tls-cert", target / "member.pem", "--tls-key", target / "member.key"),
        *("--tls-client-ca", target / "ca.pem"),
    ]


@pytest.fixture
def tokens(tmp_path: Path) -> Path:
    (tmp_path / "tokens").write_text("read-write first\nread-write second\n")
    return tmp_path / "tokens"


def test_a_server_without_files_keeps_its_items(start: Start) -> None:
    server = start().ready()
    Connection(server.address).call("Set", key="k", value=b"v")
    assert "reloaded" in hang_up(server)
    assert Connection(server.address).call("Get", key="k").value == b"v"
    server.stop()


def test_a_sighup_during_the_start_waits(start: Start, tmp_path: Path) -> None:
    os.mkfifo(tmp_path / "config")
    server = start("--config", tmp_path / "config")
    # Opens once the server has begun to read its settings.
    with (tmp_path / "config").open("w"):
        server.process.send_signal(signal.SIGHUP)
    server.await_log("(?s)listening on.*reloaded")
    server.stop()


@pytest.mark.parametrize("mutual", [False, True])
def test_new_connections_get_new_certificates_and_open_ones_stay(
    start: Start, tmp_path: Path, old: Path, new: Path, mutual: bool
) -> None:
    flags = install(old, tmp_path)
    server = start(*(flags if mutual else flags[:4])).ready()

    def connect(trusting: Path, showing: Path) -> Connection:
        return Connection(
            server.address, ca=trusting / "ca.pem", identity=showing / "client.pem"
        )

    before = connect(old, old)
    stream = Stream(before, "Pipeline")
    stream.ask(operations=SET)
    assert connect(new, new).code() == "UNAVAILABLE"

    install(new, tmp_path)
    assert "reloaded" in hang_up(server)
    assert connect(new, new).code() == "OK"
    assert connect(old, new).code() == "UNAVAILABLE"
    assert connect(new, old).code() == ("UNAVAILABLE" if mutual else "OK")
    assert stream.ask(operations=GET).results[0].get.value == b"v"
    assert before.code() == "OK"


@pytest.mark.parametrize("bad", ["member.pem", "member.key", "ca.pem", "tokens"])
def test_one_bad_file_keeps_all_the_old_ones(
    start: Start, tmp_path: Path, old: Path, new: Path, tokens: Path, bad: str
) -> None:
    flags = [*install(old, tmp_path), "--token-file", tokens]
    server = start(*flags, "--metrics-listen=127.0.0.1:0").ready()

    def code(certs: Path, token: str) -> str:
        return Connection(
            server.address, token, certs / "ca.pem", certs / "client.pem"
        ).code()

    install(new, tmp_path)
    tokens.write_text("read-write third\n")
    good = (tmp_path / bad).read_text()
    (tmp_path / bad).write_text("half-written")
    line = hang_up(server)
    assert "error: SIGHUP changed nothing" in line and str(tmp_path / bad) in line
    assert (code(old, "first"), code(old, "third")) == ("OK", "UNAUTHENTICATED")
    assert server.metrics()["depcache_reload_failed"] == 1

    (tmp_path / bad).write_text(good)
    hang_up(server)
    assert (code(new, "first"), code(new, "third")) == ("UNAUTHENTICATED", "OK")
    assert server.metrics()["depcache_reload_failed"] == 0


def test_a_removed_token_ends_its_idle_pipelines_and_no_others(
    start: Start, tokens: Path
) -> None:
    server = start("--token-file", tokens, "--threads=3").ready()
    removed, kept = (
        [Stream(Connection(server.address, token), "Pipeline") for _ in range(6)]
        for token in ("first", "second")
    )
    for stream in removed + kept:
        stream.ask(operations=SET)
    tokens.write_text("read-write second\n")
    hang_up(server)
    assert {stream.ending() for stream in removed} == {"UNAUTHENTICATED"}
    assert all(stream.ask(operations=SET).results[0].set.version for stream in kept)
    server.stop()


def test_an_open_pipeline_follows_the_rights_of_its_token(
    start: Start, tokens: Path
) -> None:
    server = start("--token-file", tokens).ready()
    stream = Stream(Connection(server.address, "first"), "Pipeline")
    stream.ask(operations=SET)
    for rights, code in [("read-only", PERMISSION_DENIED), ("read-write", 0)]:
        tokens.write_text(f"{rights} first\n")
        hang_up(server)
        write, read = stream.ask(operations=SET + GET).results
        assert (write.error.code, read.get.value) == (code, b"v")


@pytest.mark.parametrize(("name", "opening"), [("Hold", {"ping": 1}), ("Watch", {})])
def test_a_removed_token_ends_a_silent_conversation(
    start: Start, tokens: Path, name: str, opening: dict[str, int]
) -> None:
    server = start("--token-file", tokens, "--near-timeout=1s").ready()
    removed, downgraded = (
        Stream(Connection(server.address, token), name) for token in ("first", "second")
    )
    removed.ask(**opening)
    downgraded.ask(**opening)
    tokens.write_text("read-only second\n")
    hang_up(server)
    assert removed.ending() == "UNAUTHENTICATED"
    assert downgraded.responses.is_active()


def test_a_cluster_replaces_all_its_secrets_while_it_serves(
    tmp_path: Path, old: Path, new: Path, tokens: Path
) -> None:
    files, etcd_files = tmp_path / "members", tmp_path / "etcd"
    files.mkdir()
    etcd_files.mkdir()
    flags = [*install(old, files), "--token-file", tokens, "--memcached-listen=off"]
    ca, cert, key = (files / name for name in ("ca.pem", "member.pem", "member.key"))
    flags += ["--etcd-tls-ca", ca, "--etcd-tls-cert", cert, "--etcd-tls-key", key]
    install(old, etcd_files)
    keys = [f"k{i}" for i in range(20)]

    with contextlib.closing(Rig(tmp_path)) as rig:
        etcd = rig.start_etcd(
            flags=[
                *(
                    "--cert-file",
                    etcd_files / cert.name,
                    "--key-file",
                    etcd_files / key.name,
                ),
                *("--trusted-ca-file", etcd_files / ca.name, "--client-cert-auth"),
            ],
            scheme="https",
            ctl_flags=["--cacert", ca, "--cert", cert, "--key", key],
        )
        tls = depcache.Tls(ca_file=str(ca), cert_file=str(cert), key_file=str(key))
        a, b = rig.form(2, *flags, "--cluster-lease=30s", tls=tls, token="second")

        def reload_each() -> None:
            for member in (a, b):
                assert "reloaded" in hang_up(member)
                for name in keys:
                    a.client.set(name, b"v")
                    assert b.client.get(name).value == b"v"

        # The steps of docs/operations.md.
        ca.write_text((old / ca.name).read_text() + (new / ca.name).read_text())
        reload_each()
        shutil.copy(new / cert.name, cert)
        shutil.copy(new / key.name, key)
        tokens.write_text("read-write second\nread-write first\n")
        reload_each()
        install(new, files)
        tokens.write_text("read-write second\n")
        reload_each()

        # From now on etcd knows only the new authority, and shows its work.
        install(new, etcd_files)
        etcd.members[0].kill()
        etcd.members[0].start()
        etcd.leader()
        rig.settle()
        a.client.invalidate_tag("t")
