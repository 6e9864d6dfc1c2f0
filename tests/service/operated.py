"""A server with its log, metrics and signals at hand, and plain gRPC calls."""

import os
import queue
import re
import signal
import subprocess
import urllib.request
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import grpc
from rig import Process, free_address
from server_fixtures import ROOT, eventually

from depcache.v1 import cache_pb2 as pb

SERVICE = "/depcache.v1.CacheService/"
TIMEOUT = 60


def make_certs(directory: Path) -> Path:
    subprocess.run([ROOT / "tests/support/make_certs.sh", directory], check=True)
    return directory


def hang_up(server: Process) -> str:
    """Sends SIGHUP, and returns the line that answers it."""

    def answers() -> list[str]:
        return re.findall(r".*SIGHUP.*\n", server.log.read_text())

    before = len(answers())
    server.process.send_signal(signal.SIGHUP)
    return eventually(lambda: answers()[before:])[0]


def code_of(action: Callable[[], object]) -> str:
    try:
        action()
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


class Daemon(Process):
    def __init__(
        self,
        directory: Path,
        *flags: object,
        listen: str = "",
        prefix: Sequence[object] = (),
    ) -> None:
        """`prefix` is a command that runs the server, such as env."""
        self.address = listen or free_address()
        command = [*prefix, os.environ["DEPCACHED"], "--listen", self.address]
        super().__init__(
            [*command, "--data-dir", directory / "data", *flags], directory / "log"
        )

    def start(self) -> None:
        self.log.write_text("")
        super().start()

    def await_log(self, pattern: str) -> re.Match[str]:
        def search() -> re.Match[str] | None:
            alive = self.process.poll() is None
            found = re.search(pattern, self.log.read_text())
            assert found or alive, self.log.read_text()
            return found

        return eventually(search, TIMEOUT)

    def ready(self) -> "Daemon":
        self.await_log("listening on")
        return self

    def metrics(self) -> dict[str, float]:
        url = self.await_log(r"metrics at (\S+/metrics)")[1]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(url, timeout=TIMEOUT) as page:
            lines = page.read().decode().splitlines()
        samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        return {name: float(value) for name, value in samples}


class Connection:
    """A connection of its own, with no client library to retry or reconnect."""

    def __init__(
        self,
        address: str,
        token: str = "",
        ca: Path | None = None,
        identity: Path | None = None,
    ) -> None:
        """`identity` is a certificate, with its key beside it."""
        options = [
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.enable_http_proxy", 0),
            ("grpc.max_receive_message_length", -1),
        ]
        if ca is None:
            self.channel = grpc.insecure_channel(address, options)
        else:
            files = [ca, identity.with_suffix(".key"), identity] if identity else [ca]
            tls = grpc.ssl_channel_credentials(*(file.read_bytes() for file in files))
            self.channel = grpc.secure_channel(address, tls, options)
        self.metadata = [("authorization", f"Bearer {token}")] if token else []

    def begin(self, name: str, **fields: Any) -> grpc.Future:
        request = getattr(pb, name + "Request")(**fields).SerializeToString()
        call = self.channel.unary_unary(
            SERVICE + name, None, getattr(pb, name + "Response").FromString
        )
        return call.future(request, timeout=TIMEOUT, metadata=self.metadata)

    def call(self, name: str, **fields: Any) -> Any:
        return self.begin(name, **fields).result()

    def code(self, name: str = "GetStats", **fields: Any) -> str:
        return code_of(lambda: self.call(name, **fields))


class Stream:
    """A call that stays open, and sends only when told to."""

    def __init__(self, connection: Connection, name: str) -> None:
        self.request = getattr(pb, name + "Request")
        self.outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        call = connection.channel.stream_stream(
            SERVICE + name, None, getattr(pb, name + "Response").FromString
        )
        self.responses = call(
            iter(self.outbox.get, None), timeout=TIMEOUT, metadata=connection.metadata
        )
        self.responses.add_done_callback(lambda _: self.outbox.put(None))

    def ask(self, **fields: Any) -> Any:
        self.outbox.put(self.request(**fields).SerializeToString())
        return next(self.responses)

    def ending(self) -> str:
        return code_of(lambda: list(self.responses))


Start = Callable[..., Daemon]
