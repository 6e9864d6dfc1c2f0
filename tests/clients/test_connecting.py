"""Addresses, proxies, TLS and tokens."""

import os
import subprocess
import tempfile
from pathlib import Path

import pytest
from driver import CallError
from rig import Process
from server_fixtures import ROOT, Server, eventually

WRITER, READER = "secret-rw", "secret-ro"


@pytest.mark.parametrize(
    "address",
    [
        "127.0.0.1",
        "127.0.0.1:",
        "127.0.0.1:99999",
        "[::1]",
        "http://127.0.0.1:1",
        "grpc://127.0.0.1:1",
        "127.0.0.1:1,127.0.0.1",
    ],
)
def test_a_wrong_address_is_refused_with_the_right_form(new_client, address):
    with pytest.raises(CallError, match=r"(?i)host:port"):
        new_client(address)


def test_a_host_name_is_an_address(new_client, relay, n):
    client = new_client(relay.address.replace("127.0.0.1", "localhost"))
    assert client.set(key=n.k, value="v")["outcome"] == "STORED"


@pytest.mark.new_server
def test_a_unix_socket_is_an_address(new_client, tmp_path, n):
    # The path of a socket may have about 100 bytes.
    with tempfile.TemporaryDirectory() as short:
        address = f"unix:{short}/socket"
        command = [os.environ["DEPCACHED"], "--listen", address, "--data-dir"]
        server = Process([*command, tmp_path / "data"], tmp_path / "log")
        try:
            eventually(Path(short, "socket").exists)
            client = new_client(address)
            eventually(lambda: client.start("get", key=n.k).code() == "OK")
            assert client.compute(n.k, "v", tags=[n.t]) == "v"
            assert client.get(key=n.k)["found"]
            client.invalidate_tag(tags=[n.t])
            assert not client.get(key=n.k)["found"]
        finally:
            server.kill()


def test_proxy_variables_are_not_followed(client, proxy, n):
    assert client.set(key=n.k, value="v")["outcome"] == "STORED"
    assert client.invalidate_tag(tags=[n.t])
    assert proxy.accepted == 0


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A server that wants a client certificate and a token."""
    files = tmp_path_factory.mktemp("guarded")
    subprocess.run([ROOT / "tests/support/make_certs.sh", files], check=True)
    (files / "tokens").write_text(f"read-write {WRITER}\nread-only {READER}\n")
    server = Server(
        files,
        f"--tls-cert={files / 'server.pem'}",
        f"--tls-key={files / 'server.key'}",
        f"--tls-client-ca={files / 'ca.pem'}",
        f"--token-file={files / 'tokens'}",
    )
    yield server
    server.kill()


@pytest.fixture
def secure_client(new_client, guarded):
    def secure_client(token=WRITER, ca="ca", cert="client", name=None, **options):
        tls = {"ca_file": f"{guarded.directory}/{ca}.pem"}
        if cert:
            tls["cert_file"] = f"{guarded.directory}/{cert}.pem"
            tls["key_file"] = f"{guarded.directory}/{cert}.key"
        if name:
            tls["server_name"] = name
        return new_client(guarded.address, tls=tls, token=token, **options)

    return secure_client


@pytest.mark.parametrize("name", [None, "localhost"])
def test_tls_and_a_token_serve_every_kind_of_call(secure_client, n, name):
    client = secure_client(name=name)
    assert client.compute(n.k, "v", tags=[n.t]) == "v"
    assert client.get(key=n.k)["found"]
    client.invalidate_tag(tags=[n.t])
    assert not client.get(key=n.k)["found"]


@pytest.mark.parametrize(
    "fault", [{"ca": "other-ca"}, {"cert": None}, {"name": "other.invalid"}], ids=str
)
def test_a_failed_handshake_is_an_outage(secure_client, n, fault):
    client = secure_client(timeout_ms=1000, **fault)
    assert client.start("get", key=n.k).code() in {"UNAVAILABLE", "DEADLINE_EXCEEDED"}


def test_a_wrong_token_is_an_error_and_no_outage(secure_client, n):
    client = secure_client(token="wrong")
    for op in ["get", "get_or_compute", "inspect", "get"]:
        assert client.start(op, key=n.k).code() == "UNAUTHENTICATED"
    assert client.start("invalidate_tag", tags=[n.t]).code() == "UNAUTHENTICATED"


def test_a_read_only_token_computes_without_waiting_or_storing(secure_client, n):
    client = secure_client(token=READER, max_wait_ms=600_000)
    assert client.start("set", key=n.k, value="v").code() == "PERMISSION_DENIED"
    assert client.start("invalidate_tag", tags=[n.t]).code() == "PERMISSION_DENIED"
    assert client.load(n.k).finish("v") == "v"
    assert not client.get(key=n.k)["found"]


def test_a_read_only_token_computes_past_bytes_that_do_not_decode(secure_client, n):
    secure_client().set(key=n.k, value="!old")
    client = secure_client(token=READER, max_wait_ms=600_000)
    assert client.load(n.k).finish("v") == "v"
