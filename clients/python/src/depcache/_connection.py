"""The only place that knows the servers' addresses and holds channels."""

import os
import re
import threading
import time
import weakref
from collections.abc import Sequence
from concurrent import futures
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import grpc
from google.protobuf.message import Message

from ._addresses import Addresses
from ._errors import stream_or_call_error
from ._options import Tls
from ._pipeline import MAX_MESSAGE_BYTES, Entry, Pipeline
from .v1 import cache_pb2 as pb

_CHANNEL_OPTIONS: list[tuple[str, int | str]] = [
    ("grpc.max_send_message_length", 64 << 20),
    ("grpc.max_receive_message_length", 64 << 20),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Finds a peer that vanished without closing the connection.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 5000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),
]

_NODE_FAILURES = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)

# How long a fork waits for calls in progress.
_DRAIN_SECONDS = 1.0

# Methods that share Pipeline messages, with their field of Operation. The rest
# wait for the disk or are large already, and would hold up the reads.
_BATCHED = {
    "Get": "get",
    "Set": "set",
    "Delete": "delete",
    "Touch": "touch",
    "Increment": "increment",
    "ReleaseLease": "release_lease",
    "AddDependency": "add_dependency",
    "AddTag": "add_tag",
}


class Connection:
    """Thread-safe, and connects on first use. No method waits for the server."""

    def __init__(
        self, address: str | Sequence[str], tls: Tls | None, token: str | None
    ) -> None:
        self.addresses = Addresses(address)
        if token is not None and not re.fullmatch(r"[!-~]+", token):
            raise ValueError("token must be printable ASCII without white space")
        self.has_token = token is not None
        self._metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self._options = list(_CHANNEL_OPTIONS)
        if tls and tls.server_name:
            self._options.append(("grpc.ssl_target_name_override", tls.server_name))
        self._pem = tls and [
            None if file is None else Path(file).read_bytes()
            for file in (tls.ca_file, tls.key_file, tls.cert_file)
        ]
        self._lock = threading.Lock()
        self._channels: dict[str, grpc.Channel] = {}
        self._pipeline: Pipeline | None = None
        self._closed = False
        self._unary_calls: set[Future[Any]] = set()
        with _registry_lock:
            _connections.add(self)

    def submit(
        self, method: str, request: Message, deadline: float, *, alone: bool = False
    ) -> Future[Any]:
        """Starts a call. Its future ends with the response or a CacheError."""
        if not alone and method in _BATCHED:
            size = request.ByteSize()
            if size <= MAX_MESSAGE_BYTES:
                fields: dict[str, Any] = {_BATCHED[method]: request}
                entry = Entry(pb.Operation(**fields), size, deadline)
                if self._share(entry):
                    return entry.future
        return self._unary(method, request, deadline)

    def close(self) -> None:
        with self._lock:
            channels, self._channels, self._closed = self._channels, {}, True
        for channel in channels.values():
            channel.close()

    def suspend(self) -> None:
        """Disconnects and holds new calls back: gRPC survives a fork only idle."""
        self._lock.acquire()
        if self._pipeline is not None:
            self._pipeline.drain(_DRAIN_SECONDS)
        futures.wait(self._unary_calls.copy(), _DRAIN_SECONDS)
        for channel in self._channels.values():
            channel.close()
        self._channels, self._pipeline = {}, None

    def resume(self) -> None:
        self._lock.release()

    def _share(self, entry: Entry) -> bool:
        """False if even a new stream has failed: a call alone will learn why."""
        with self._lock:
            self._check_open()
            if self._pipeline is not None and self._pipeline.offer(entry):
                return True
            turn = self.addresses.turn
            self._pipeline = Pipeline(
                self._connect(turn), self._metadata, self.addresses, turn
            )
            return self._pipeline.offer(entry)

    def _unary(self, method: str, request: Message, deadline: float) -> Future[Any]:
        with self._lock:
            self._check_open()
            turn = self.addresses.turn
            call = (
                self._connect(turn)
                .unary_unary(
                    f"/depcache.v1.CacheService/{method}",
                    type(request).SerializeToString,
                    getattr(pb, f"{method}Response").FromString,
                )
                .future(request, deadline - time.monotonic(), self._metadata)
            )
            future: Future[Any] = Future()
            future.set_running_or_notify_cancel()
            self._unary_calls.add(future)

        def finish(_: object) -> None:
            self._unary_calls.discard(future)
            if call.code() == grpc.StatusCode.OK:
                future.set_result(call.result())
            else:
                error = stream_or_call_error(call.code(), call.details())
                if error.code in _NODE_FAILURES:
                    self.addresses.leave(turn)
                future.set_exception(error)

        call.add_done_callback(finish)
        return future

    def _check_open(self) -> None:
        if self._closed:
            raise RuntimeError("the client is closed")

    def _connect(self, turn: int) -> grpc.Channel:
        address = self.addresses.at(turn)
        if address not in self._channels:
            if not _anchor:
                _anchor.append(grpc.insecure_channel(address))
            if self._pem:
                credentials = grpc.ssl_channel_credentials(*self._pem)
                channel = grpc.secure_channel(address, credentials, self._options)
            else:
                channel = grpc.insecure_channel(address, self._options)
            self._channels[address] = channel
        return self._channels[address]


# A channel that is never used or closed. Closing the last one would shut gRPC
# down in the background, and a fork during that hangs.
_anchor: list[grpc.Channel] = []

_connections: weakref.WeakSet[Connection] = weakref.WeakSet()
# Guards both collections, and is held across a fork.
_registry_lock = threading.Lock()
_suspended: list[Connection] = []


def _before_fork() -> None:
    _registry_lock.acquire()
    for connection in list(_connections):
        _suspended.append(connection)
        connection.suspend()


def _after_fork() -> None:
    while _suspended:
        _suspended.pop().resume()
    _registry_lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
