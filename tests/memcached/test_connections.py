import os
import socket
import subprocess

import pytest
from server_fixtures import eventually


def test_a_client_that_does_not_read_is_held_back(server, connect, cache):
    other = connect(server.text)
    other.say(b"set k 0 0 1000000\r\n" + bytes(1_000_000) + b"\r\n")
    deaf = connect(server.text)
    deaf.socket.sendall(b"get k\r\n" * 1000)
    eventually(lambda: cache.get_stats().hits > 0)
    for _ in range(200):
        assert other.say(b"get missing\r\n") == b"END\r\n"
    assert cache.get_stats().hits < 100
    reply_bytes = len(b"VALUE k 0 1000000\r\n\r\nEND\r\n") + 1_000_000
    for _ in range(1000):
        assert deaf.reader.read(reply_bytes).endswith(b"\r\nEND\r\n")


def test_connections_past_the_limit_are_told_so(start_port, connect):
    server = start_port("--memcached-max-connections", "2")
    first, second = connect(server.text), connect(server.text)
    assert first.say(b"") == second.say(b"") == b""
    assert connect(server.text).reader.read() == b"ERROR Too many open connections\r\n"
    first.close()
    eventually(lambda: b"curr_connections 1\r" in second.say(b"stats\r\n"))
    assert connect(server.text).say(b"get k\r\n") == b"END\r\n"


def test_a_client_that_stops_sending_still_gets_its_replies(server, connect):
    wire = connect(server.text)
    wire.socket.sendall(b"invalidate_tag t\r\nget k\r\n" * 1000)
    wire.socket.shutdown(socket.SHUT_WR)
    assert wire.reader.read() == b"OK\r\nEND\r\n" * 1000


def test_a_restart_does_not_escape_a_delayed_flush(server, connect, cache):
    connect(server.text).say(b"set k 0 0 0\r\n\r\nflush_all 3600\r\n")
    server.process.terminate()
    assert server.process.wait(30) == 0
    server.start()
    assert not cache.get("k").found


def test_the_port_does_not_open_beside_tokens_by_accident(
    tmp_path, start_port, connect
):
    tokens = tmp_path / "tokens"
    tokens.write_text("read-write 0123456789abcdef0123456789abcdef\n")
    flags = ["--listen", "127.0.0.1:0", "--memcached-listen", "127.0.0.1:0"]
    run = subprocess.run(
        [os.environ["DEPCACHED"], *flags, "--token-file", tokens],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=30,
    )
    assert run.returncode == 2
    assert "--memcached-allow-unauthenticated" in run.stderr
    server = start_port("--memcached-allow-unauthenticated", "--token-file", tokens)
    assert connect(server.text).say(b"get k\r\n") == b"END\r\n"


def test_the_data_of_a_set_with_too_wide_flags_is_not_run(server, connect):
    wire = connect(server.text)
    wire.say(b"set other 0 0 1\r\nv\r\n")
    refusal = wire.say(b"set k 4294967296 0 9\r\nflush_all\r\n")
    assert refusal == b"CLIENT_ERROR bad command line format\r\n"
    assert wire.say(b"get other\r\n") == b"VALUE other 0 1\r\nv\r\nEND\r\n"


def test_the_port_can_be_a_unix_socket(start_server, connect, tmp_path):
    path = tmp_path / "socket"
    server = start_server(
        *("--memcached-listen", f"unix:{path}", "--memcached-socket-mode", "760"),
        *("--memcached-wildcards", "off"),
    )
    assert path.stat().st_mode & 0o777 == 0o760
    assert connect(str(path)).say(b"get a.*\r\n") == b"END\r\n"
    # A crash leaves the file behind.
    server.kill()
    server.start()
    assert connect(str(path)).say(b"mn\r\n") == b"MN\r\n"
    server.process.terminate()
    assert server.process.wait(30) == 0
    assert not path.exists()


def test_a_socket_path_that_cannot_be_used_is_refused_and_left_alone(
    start_server, connect, tmp_path
):
    (tmp_path / "file").write_text("precious")
    start_server("--memcached-listen", f"unix:{tmp_path}/live")
    for name, cause in [
        ("file", "not a socket"),
        ("live", "already in use"),
        ("missing/socket", "No such file"),
        ("x" * 200, "the limit is 107"),
    ]:
        with pytest.raises(AssertionError, match=cause):
            start_server("--memcached-listen", f"unix:{tmp_path}/{name}")
    assert (tmp_path / "file").read_text() == "precious"
    assert connect(f"{tmp_path}/live").say(b"mn\r\n") == b"MN\r\n"
