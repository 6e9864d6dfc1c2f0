import re
import shutil
import socket
import subprocess

import pytest
from server_fixtures import eventually


class Wire:
    """A raw connection to a text-protocol port."""

    def __init__(self, address):
        unix = isinstance(address, str)
        self.socket = socket.socket(socket.AF_UNIX if unix else socket.AF_INET)
        self.socket.settimeout(30)
        self.socket.connect(address)
        self.reader = self.socket.makefile("rb")

    def say(self, request):
        """All the replies to `request`, however many there are."""
        self.socket.sendall(request + b"version\r\n")
        replies = b""
        while not (line := self.reader.readline()).startswith(b"VERSION "):
            assert line, f"closed after {replies!r}"
            replies += line
        return replies

    def close(self):
        self.reader.close()
        self.socket.close()


@pytest.fixture
def connect():
    wires = []

    def connect(address):
        wires.append(Wire(address))
        return wires[-1]

    yield connect
    for wire in wires:
        wire.close()


@pytest.fixture
def start_port(start_server):
    def start(*flags):
        server = start_server("--memcached-listen", "127.0.0.1:0", *flags)
        log = (server.directory / "log").read_text()
        port = re.search(r"memcached protocol at 127\.0\.0\.1:(\d+)", log)[1]
        server.text = ("127.0.0.1", int(port))
        return server

    return start


@pytest.fixture
def server(start_port):
    return start_port()


@pytest.fixture
def real_memcached(tmp_path_factory):
    assert shutil.which("memcached"), "memcached is not installed"
    path = tmp_path_factory.mktemp("mc") / "socket"
    with subprocess.Popen(["memcached", "-u", "root", "-s", path]) as process:

        def accepts():
            with socket.socket(socket.AF_UNIX) as probe:
                return probe.connect_ex(str(path)) == 0

        try:
            eventually(accepts)
            yield str(path)
        finally:
            process.kill()
