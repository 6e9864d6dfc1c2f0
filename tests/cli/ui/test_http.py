"""Whom the HTTP server of `depcache ui` answers, and with what."""

import http.client
import json
import signal
import socket
import subprocess
from urllib.parse import urlsplit

import pytest
from server_fixtures import ROOT


def ask(url: str, method: str = "GET", **headers: str):
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=30)
    try:
        names = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, f"{parts.path}?{parts.query}", headers=names)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers
    finally:
        connection.close()


@pytest.fixture
def url(start_ui, server):
    return start_ui(server.address)[0]


def test_it_listens_only_on_loopback(url):
    with open("/proc/net/tcp") as table:
        listening = [row[1] for row in map(str.split, table) if row[3] == "0A"]
    port = f":{urlsplit(url).port:04X}"
    assert [each for each in listening if each.endswith(port)] == ["0100007F" + port]


def test_it_answers_only_its_own_host(url):
    port = urlsplit(url).port
    for path in "", "api/keys":
        for host in f"127.0.0.1:{port}", f"localhost:{port}":
            assert ask(url + path, Host=host)[0] == 200
        for host in f"a.test:{port}", f"localhost.a.test:{port}", "127.0.0.1", "":
            assert ask(url + path, Host=host)[0] == 421


def test_it_wants_the_secret_which_is_new_at_each_start(url, start_ui, server):
    origin, secret = url[:-1].rsplit("/", 1)
    other = start_ui(server.address)[0][:-1].rsplit("/", 1)[1]
    assert len(secret) == 32
    for path in "", "/x", f"/{other}", f"/{secret[:-1]}", f"/{secret}0":
        for name in "/", "/api/keys", "/main.js":
            status, body, _ = ask(origin + path + name)
            assert status == 403
            assert secret not in body


def test_other_sites_may_link_to_it_but_not_read_it(url):
    keys = url + "api/keys"
    assert ask(keys, Origin="http://a.test")[0] == 403
    assert ask(keys, Origin="null")[0] == 403
    for site in "cross-site", "same-site":
        assert ask(keys, Sec_Fetch_Site=site, Sec_Fetch_Dest="script")[0] == 403
    _, _, headers = answer = ask(
        url, Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document"
    )
    assert answer[0] == 200
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "unsafe" not in headers["Content-Security-Policy"]
    assert headers["Referrer-Policy"] == "no-referrer"
    assert "Access-Control-Allow-Origin" not in headers


def test_it_only_reads_and_serves_only_its_own_files(url, cache):
    for method in "POST", "PUT", "DELETE", "OPTIONS":
        assert ask(url + "api/keys", method)[0] == 405
    for name in "api/flush", "ui.cc", "missing.js":
        assert ask(url + name)[0] == 404
    cache.set("k", b"private")
    for name in "api/keys", "api/inspect?key=k":
        body = ask(url + name)[1]
        assert '"size":7' in body
        assert "private" not in body


def test_bad_input_gets_an_error_that_names_the_cause(url):
    for query, cause in (
        ("", "0 bytes"),
        ("key=%ff", "UTF-8"),
        ("key=k&depth=-1", "depth"),
    ):
        status, body, _ = ask(f"{url}api/inspect?{query}")
        assert status == 400
        assert cause in json.loads(body)["error"]


def test_it_uses_the_tls_and_token_settings(
    start_server, start_cli, start_ui, tmp_path
):
    subprocess.run([ROOT / "tests/support/make_certs.sh", tmp_path], check=True)
    token = "t" * 32
    (tmp_path / "tokens").write_text(f"read-only {token}\n")
    (tmp_path / "token").write_text(token)
    server = start_server(
        *("--tls-cert", tmp_path / "server.pem", "--tls-key", tmp_path / "server.key"),
        *("--token-file", tmp_path / "tokens"),
    )
    tls = "--tls-ca", tmp_path / "ca.pem"
    refused = start_cli(server.address, "ui", *tls)
    assert refused.wait(30) == 3
    assert "--token-file" in refused.stderr.read()
    url, _ = start_ui(server.address, *tls, "--token-file", tmp_path / "token")
    for name in "api/keys", "api/live":
        status, body, _ = ask(url + name)
        assert status == 200
        assert token not in body


def test_it_takes_the_port_that_it_is_given_and_stops_cleanly(
    start_cli, start_ui, server
):
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        url, process = start_ui(server.address, "--port", port)
    assert urlsplit(url).port == port
    second = start_cli(server.address, "ui", "--port", port)
    assert second.wait(30) == 3
    assert f"cannot listen on 127.0.0.1:{port}" in second.stderr.read()
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0
