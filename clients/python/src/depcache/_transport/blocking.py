"""A pool of blocking connections, each of which serves one call at a time.

A connection leaves the pool for a call, and comes back only with the whole answer
read. So whatever interrupts a call, nobody else can get its answer.
"""

import contextlib
import select
import socket
import ssl
import time
import types
import weakref
from collections import deque
from collections.abc import Coroutine, Generator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from grpc import StatusCode

from .._background import spawn, unpatched
from .._errors import CacheError, connection_lost, timed_out
from .._rpcs import RPCS, Rpc
from ..v1 import cache_pb2 as pb
from . import messages, sockets
from .conversation import BlockingConversation, Conversation
from .http2 import Connection, Stream
from .watch import LINGER_SECONDS, MAX_IDLE_SECONDS, note_silence

if TYPE_CHECKING:
    from .._nodes import Node

T = TypeVar("T")

# An idle socket takes this much without waiting.
_SMALL_WRITE_BYTES = 4096


class Line:
    """One connection, for one thread at a time. It raises only CacheError."""

    def __init__(self, node: "Node", deadline: float) -> None:
        self.node = node
        self.generation = node.generation
        self.used_at = time.monotonic()
        # Whether silence has the node probed. Not until a call is under way.
        self.watched = False
        self._http = Connection(node.credentials.headers(node.address))
        self._pipeline: Stream | None = None
        self._timeout = -1.0
        self._socket_class = socket.socket
        try:
            self._socket = sockets.connect(node.address, node.credentials, deadline)
        except OSError as error:
            raise sockets.failure(error) from None
        poll = unpatched("select", "poll")
        self._poll = poll and poll()
        if self._poll:
            self._poll.register(self._socket.fileno(), select.POLLIN)

    def establish(self, deadline: float, greet: bool) -> None:
        """Waits for the peer, and with `greet` for the answer to an empty message."""
        self._write(deadline)
        while not self._http.established:
            self._read(deadline, 0)
        if self._http.draining:
            raise connection_lost()
        if greet:
            self.receive(self.send_operations(b"", deadline), deadline)

    def is_usable(self, now: float) -> bool:
        """Reads what came while it was idle, so that no change is sent in vain."""
        if (
            now - self.used_at > MAX_IDLE_SECONDS
            or self.generation != self.node.generation
            # Made before gevent's patch, it would block every greenlet.
            or self._socket_class is not socket.socket
        ):
            return False
        try:
            while not self._poll or self._poll.poll(0):
                self._set_timeout(0)
                self._feed(self._socket.recv(sockets.READ_BYTES))
        except (BlockingIOError, ssl.SSLWantReadError):
            pass
        except OSError as error:
            sockets.reraise_if_foreign(error)
            return False
        except CacheError:
            return False
        return not self._http.draining and not (
            self._pipeline and self._pipeline.ending
        )

    def send_operations(self, message: bytes, deadline: float) -> Stream:
        if self._pipeline is None:
            self._pipeline = self._http.open("Pipeline")
        self._http.send(self._pipeline, message)
        self._write(deadline, idle=True)
        return self._pipeline

    def send_call(self, rpc: Rpc, message: bytes, deadline: float) -> Stream:
        stream = self._http.open(rpc.name, deadline - time.monotonic())
        self._http.send(stream, message, last=True)
        self._write(deadline)
        return stream

    def receive(self, stream: Stream, deadline: float) -> bytes:
        strikes = 0
        try:
            while not stream.messages:
                if stream.ending:
                    raise stream.ending
                strikes = self._read(deadline, strikes)
        except CacheError as error:
            if error.code == StatusCode.DEADLINE_EXCEEDED:
                raise timed_out(arrived=self._http.has_arrived(stream)) from None
            raise
        return stream.messages.popleft()

    def interrupt(self) -> None:
        """Wakes the thread that waits here, if one does."""
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self._socket, socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()

    def _read(self, deadline: float, strikes: int) -> int:
        left = deadline - time.monotonic()
        if left <= 0:
            raise timed_out()
        patience = self.node.patience
        try:
            self._set_timeout(patience if patience < left else left)
            data = self._socket.recv(sockets.READ_BYTES)
        except OSError as error:
            failure = sockets.failure(error)
            if failure.code != StatusCode.DEADLINE_EXCEEDED or left <= patience:
                raise failure from None
            if self.watched:
                strikes = note_silence(self.node, self._http, strikes)
        else:
            self._feed(data)
            strikes = 0
        if self._http.output:
            try:
                self._write(deadline)
            except CacheError:  # An answer may have come just before the end.
                self._http.draining = True
                self.interrupt()
        return strikes

    def _feed(self, data: bytes) -> None:
        if not data:
            raise connection_lost()
        self._http.feed(data)

    def _write(self, deadline: float, *, idle: bool = False) -> None:
        data = self._http.take_output()
        try:
            if not idle or len(data) > _SMALL_WRITE_BYTES or self._timeout <= 0:
                self._set_timeout(sockets.time_left(deadline))
            self._socket.sendall(data)
        except OSError as error:
            raise sockets.failure(error) from None

    def _set_timeout(self, seconds: float) -> None:
        if seconds != self._timeout:  # It is a system call.
            self._socket.settimeout(seconds)
            self._timeout = seconds


class BlockingTransport:
    def __init__(self) -> None:
        # The most recently used is last.
        self._idle: dict[Node, deque[Line]] = {}
        self._lines: set[weakref.ref[Line]] = set()

    async def exchange(
        self,
        node: "Node",
        rpc: Rpc,
        request: Any,
        deadline: float,
        alone: bool,
        gathered: bool,
    ) -> Any:
        data = messages.serialize(request)
        batched = rpc.batched and len(data) <= messages.MAX_SHARED_BYTES
        line = self._take(node, deadline)
        stream = None
        try:
            if batched:
                stream = line.send_operations(
                    messages.as_operation(rpc, data), deadline
                )
            else:
                stream = line.send_call(rpc, data, deadline)
            if gathered:
                await _let_others_send()
            answer = line.receive(stream, deadline)
            if batched:
                response = messages.parse_results(node, answer, 1)[0]
            else:
                response = messages.parse(node, rpc.response, answer)
        except CacheError as error:
            if not batched and stream and stream.ending:
                self._idle[node].append(line)
            elif not (stream and _await_late_lease(line, stream, request, error)):
                line.close()
            raise
        except BaseException:
            line.close()
            raise
        self._idle[node].append(line)
        return messages.response_in(response, rpc) if batched else response

    async def converse(
        self, node: "Node", method: str, deadline: float
    ) -> Conversation:
        return BlockingConversation(node, method, deadline)

    async def gather(self, calls: Sequence[Coroutine[Any, Any, T]]) -> list[T]:
        results: dict[int, T] = {}
        try:
            while len(results) < len(calls):
                for i, call in enumerate(calls):
                    try:
                        if i not in results:
                            call.send(None)
                    except StopIteration as done:
                        results[i] = done.value
        finally:
            for call in calls:
                call.close()
        return [results[i] for i in range(len(calls))]

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)  # noqa: ASYNC251

    def close(self) -> None:
        for reference in self._lines.copy():
            if line := reference():
                line.interrupt()
        self.disown()

    def disown(self) -> None:
        self._close_idle(time.monotonic())

    def _take(self, node: "Node", deadline: float) -> Line:
        idle = self._idle.get(node) or self._idle.setdefault(node, deque())
        now = time.monotonic()
        while True:
            try:
                line = idle.pop()
                oldest = (idle[0] if idle else line).used_at
            except IndexError:
                break
            if now - oldest > MAX_IDLE_SECONDS:
                self._close_idle(now - MAX_IDLE_SECONDS)
            if line.is_usable(now):
                line.used_at = now
                return line
            line.close()
        self._close_idle(now - MAX_IDLE_SECONDS)
        try:
            line = open_line(node, node.connect_deadline(deadline), greet=node.greeted)
        except CacheError as error:
            raise node.connect_failed(error, now, deadline) from None
        line.watched = True
        self._lines.add(weakref.ref(line, self._lines.discard))
        return line

    def _close_idle(self, used_before: float) -> None:
        for idle in list(self._idle.values()):
            with contextlib.suppress(IndexError):
                while idle[0].used_at <= used_before:
                    idle.popleft().close()


def open_line(node: "Node", deadline: float, *, greet: bool) -> Line:
    line = Line(node, deadline)
    try:
        line.establish(deadline, greet)
    except BaseException:
        line.close()
        raise
    return line


@types.coroutine
def _let_others_send() -> Generator[None, None, None]:
    yield


def _await_late_lease(
    line: Line, stream: Stream, request: Any, error: CacheError
) -> bool:
    """Whether a thread took the line over, to give back a lease that comes late."""

    def release() -> None:
        deadline = time.monotonic() + LINGER_SECONDS
        line.watched = False
        with contextlib.closing(line), contextlib.suppress(CacheError):
            result = messages.parse_results(
                line.node, line.receive(stream, deadline), 1
            )[0]
            if undo := messages.release_of(request, result):
                message = messages.as_operation(
                    RPCS[type(undo)], messages.serialize(undo)
                )
                line.receive(line.send_operations(message, deadline), deadline)

    return (
        error.code == StatusCode.DEADLINE_EXCEEDED
        and isinstance(request, pb.GetRequest)
        and request.HasField("lease")
        and spawn(release)
    )
