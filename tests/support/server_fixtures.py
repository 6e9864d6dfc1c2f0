"""Real servers and clients for every pytest suite; pyproject.toml loads it."""

import os
import re
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

import depcache

ROOT = Path(__file__).resolve().parents[2]


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


class Server:
    def __init__(self, directory, *flags):
        self.directory = directory
        self.flags = flags
        self.address = "127.0.0.1:0"
        self.start()

    def start(self):
        log = self.directory / "log"
        command = [os.environ["DEPCACHED"], "--listen", self.address, *self.flags]
        with log.open("w") as stderr:
            self.process = subprocess.Popen(
                [*command, "--data-dir", self.directory / "data"], stderr=stderr
            )

        def listening():
            assert self.process.poll() is None, log.read_text()
            return re.search(r"listening on (127\.0\.0\.1:\d+)\D", log.read_text())

        self.address = eventually(listening)[1]

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def start_server(tmp_path_factory):
    servers = []

    def start(*flags):
        servers.append(Server(tmp_path_factory.mktemp("server"), *flags))
        return servers[-1]

    yield start
    for server in servers:
        server.kill()


@pytest.fixture
def server(start_server):
    return start_server()


@pytest.fixture
def cache(server):
    with depcache.Client(server.address, timeout=20) as client:
        yield client


@pytest.fixture
def aio(server):
    client = depcache.AsyncClient(server.address, timeout=20)
    yield client
    client.close()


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
