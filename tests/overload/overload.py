"""A server under watch, and the sizes of the tests."""

import functools
import os
import re
import socket
import time
from pathlib import Path

import grpc
from wrappers import WRITER

from depcache.v1 import cache_pb2 as pb

MIB = 1 << 20
FULL = "DEPCACHE_OVERLOAD_FULL" in os.environ
SEED = int(os.environ.get("DEPCACHE_SEED", "1"))
SERVICE = "/depcache.v1.CacheService/"
TIMEOUT = 60
TRANSPORT_MIB = 384
# The idle process, and freed memory that the allocator has yet to return.
SLACK_MIB = 128


def sized(small, full):
    return full if FULL else small


class Target:
    """A running server, with a well-behaved client on a connection of its own."""

    def __init__(self, server, wrappers, strangers):
        self.process = server.process
        self.address = server.address
        self.wrappers = wrappers
        self.metadata = [("authorization", f"Bearer {WRITER}")]
        # What the clients that cause the overload send.
        self.their_metadata = [] if strangers else self.metadata
        log = (server.directory / "log").read_text()
        self.text_port = int(re.search(r"protocol at 127\.0\.0\.1:(\d+)", log)[1])
        self.grpc_port = int(server.address.rpartition(":")[2])
        self.opened = []
        self.channel = self.new_channel()

    def keep(self, closable):
        self.opened.append(closable)
        return closable

    def new_channel(self):
        options = {
            "grpc.use_local_subchannel_pool": 1,
            "grpc.max_receive_message_length": -1,
            "grpc.enable_http_proxy": 0,
        }
        make = self.wrappers.channel if self.wrappers else grpc.insecure_channel
        return self.keep(make(self.address, list(options.items())))

    def connect(self, port):
        return self.keep(socket.create_connection(("127.0.0.1", port), TIMEOUT))

    def connect_http2(self):
        connection = self.connect(self.grpc_port)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.wrappers:
            return self.keep(self.wrappers.secure(connection))
        return connection

    def method(self, name, channel=None):
        """Calls of it take a request, and have a deadline and the usual metadata."""
        channel = channel or self.channel
        make = channel.stream_stream if name == "Pipeline" else channel.unary_unary
        stub = make(
            SERVICE + name,
            lambda m: m if isinstance(m, bytes) else m.SerializeToString(),
            getattr(pb, name + "Response").FromString,
        )
        usual = {"timeout": TIMEOUT, "metadata": self.their_metadata}
        call = functools.partial(stub, **usual)
        if name != "Pipeline":
            call.future = functools.partial(stub.future, **usual)
        return call

    def call(self, name, **fields):
        request = getattr(pb, name + "Request")(**fields)
        return self.method(name)(request, metadata=self.metadata)

    def assert_serves(self):
        assert self.call("Set", key="small", value=b"v").version > 0
        assert self.call("Get", key="small").value == b"v"
        operations = [{"get": {"key": "small"}}, {"delete": {"key": "small"}}] * 20
        results = self.call("Batch", operations=operations).results
        assert results[0].get.value == b"v" and results[1].delete.found
        assert not any(result.HasField("error") for result in results)

    def finish(self, cap_mib, what):
        """Checks service, peak memory and a stop with every client connected."""
        self.assert_serves()
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) // 1024
        start = time.monotonic()
        self.process.terminate()
        assert self.process.wait(TIMEOUT) == 0
        print(f"\n{what}: peak {peak} MiB, stop {time.monotonic() - start:.1f} s")
        assert peak <= cap_mib
