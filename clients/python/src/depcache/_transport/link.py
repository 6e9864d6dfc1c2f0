"""One asyncio connection, which the calls of one event loop share.

Calls that are made in one turn of the loop, or while the window is full, leave in
one Pipeline message. So batching never waits for a timer.
"""

import asyncio
import itertools
import math
import time
from collections import deque
from collections.abc import AsyncGenerator, Iterable, Iterator
from typing import TYPE_CHECKING, Any, cast

from .._errors import CacheError, NotSentError, connection_lost, malformed, timed_out
from .._rpcs import RPCS, Rpc
from . import messages
from .dial import dial
from .http2 import Connection, Stream
from .watch import LINGER_SECONDS, MAX_IDLE_SECONDS, note_silence

if TYPE_CHECKING:
    from .._nodes import Node

# The result of a call that was not sent, and should take a new link.
MOVED = object()

_MAX_OPERATIONS = 1000
# Messages sent and not yet answered.
_WINDOW = 2
# Each tick looks at every call.
_SHORTEST_TICK_SECONDS = 0.005


class Call:
    """Cancelling its future before it is sent withdraws it."""

    __slots__ = ("data", "deadline", "future", "request", "rpc")

    def __init__(
        self,
        rpc: Rpc,
        request: Any,
        data: bytes,
        deadline: float,
        future: asyncio.Future[Any],
    ) -> None:
        self.rpc, self.request, self.data = rpc, request, data
        self.deadline, self.future = deadline, future


class Link(asyncio.Protocol):
    def __init__(
        self, node: "Node", loop: asyncio.AbstractEventLoop, deadline: float
    ) -> None:
        self.node, self.loop = node, loop
        self.closed = False
        self._generation = node.generation
        self._http = Connection(node.credentials.headers(node.address))
        self._transport: asyncio.Transport | None = None
        self._pipeline: Stream | None = None
        self._queued: deque[Call] = deque()
        self._queued_alone: deque[Call] = deque()
        self._sent: deque[list[Call]] = deque()
        self._sent_alone: dict[Stream, Call] = {}
        self._ready = self._has_answered = self._retired = self._flush_due = False
        self._opened_at = self._quiet_since = self._used_at = time.monotonic()
        self._strikes = 0
        deadline = max(deadline, self._opened_at + node.router.timeout)
        self._connect_by = node.connect_deadline(deadline)
        self._timer: asyncio.TimerHandle | None = None
        self._tick_at = math.inf
        self._lifetime = self._close_with_loop()
        self._connecting = loop.create_task(self._connect())

    def is_usable(self, now: float) -> bool:
        if (
            self._generation != self.node.generation
            or now - self._used_at > MAX_IDLE_SECONDS
        ):
            self._retire()
        return not self._retired

    def submit(
        self, rpc: Rpc, request: Any, deadline: float, alone: bool, now: float
    ) -> asyncio.Future[Any]:
        data = messages.serialize(request)
        call = Call(rpc, request, data, deadline, self.loop.create_future())
        if alone or not rpc.batched or len(data) > messages.MAX_SHARED_BYTES:
            self._queued_alone.append(call)
        else:
            self._queued.append(call)
        if not self._flush_due:
            self._flush_due = True
            # Unlike call_soon, this lets the loop notice a closed socket first.
            self.loop.call_later(0, self._flush)
            self._used_at = now
            if not self._sent and not self._sent_alone and self._ready:
                self._quiet_since = now
            self._tick_by(now + self.node.patience, now)
        if deadline < self._tick_at:
            self._tick_by(deadline, now)
        return call.future

    def close(self, error: CacheError | None = None) -> None:
        if self.closed:
            return
        error = error or connection_lost()
        self.closed = True
        if not self._ready:
            error = NotSentError(error.code, error.message)
        self._retire(error)
        _fail(self._calls(), error)
        self._sent.clear()
        self._sent_alone.clear()
        self._connecting.cancel()
        if self._timer:
            self._timer.cancel()
        if self._transport:
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self.closed:
            self._transport.abort()
        else:
            self._write()

    def connection_lost(self, exc: Exception | None) -> None:
        self._break(connection_lost(str(exc)) if exc else connection_lost())

    def data_received(self, data: bytes) -> None:
        self._quiet_since, self._strikes = time.monotonic(), 0
        try:
            self._http.feed(data)
            if not self._ready and self._http.established and not self._pipeline:
                self._greet()
            self._take_answers()
        except CacheError as error:
            return self._break(error)
        if self._http.draining:
            self._retire(connection_lost())
        self._flush()

    async def _close_with_loop(self) -> AsyncGenerator[None, None]:
        """A loop that shuts down closes its generators, and has no other hook."""
        try:
            yield
        finally:
            self.close()

    async def _connect(self) -> None:
        await anext(self._lifetime)
        try:
            await dial(self, self.node.address, self.node.credentials, self._connect_by)
        except OSError as error:
            self._break(connection_lost(str(error)))

    def _greet(self) -> None:
        if self.node.greeted:
            self._send_message([])
        else:
            self._ready = True

    def _break(self, error: CacheError) -> None:
        if not self._ready and not self.closed:
            error = self.node.connect_failed(error, self._opened_at, math.inf)
        self.close(error)

    def _retire(self, error: CacheError | None = None) -> None:
        """Takes no more calls. Those that were sent keep their chance of an answer."""
        self._retired = True
        unsent = [*self._queued, *self._queued_alone]
        self._queued.clear()
        self._queued_alone.clear()
        if error and not self._has_answered:
            _fail(unsent, NotSentError(error.code, error.message))
        for call in unsent:
            if not call.future.done():
                call.future.set_result(MOVED)

    def _flush(self) -> None:
        self._flush_due = False
        if self._ready:
            while self._queued and len(self._sent) < _WINDOW:
                if calls := self._take_message():
                    self._send_message(calls)
            while self._queued_alone and self._http.has_room:
                call = self._queued_alone.popleft()
                if not call.future.done():
                    stream = self._http.open(
                        call.rpc.name, call.deadline - time.monotonic()
                    )
                    self._http.send(stream, call.data, last=True)
                    self._sent_alone[stream] = call
        self._write()
        if self._retired and not self._sent and not self._sent_alone:
            self.close()

    def _write(self) -> None:
        if self._http.output and self._transport and not self.closed:
            self._transport.write(self._http.take_output())

    def _take_message(self) -> list[Call]:
        calls: list[Call] = []
        size = 0
        while self._queued and len(calls) < _MAX_OPERATIONS:
            size += len(self._queued[0].data)
            if calls and size > messages.MAX_SHARED_BYTES:
                break
            call = self._queued.popleft()
            if not call.future.done():
                calls.append(call)
        return calls

    def _send_message(self, calls: list[Call]) -> None:
        if self._pipeline is None:
            self._pipeline = self._http.open("Pipeline")
        operations = [messages.as_operation(call.rpc, call.data) for call in calls]
        self._http.send(self._pipeline, b"".join(operations))
        self._sent.append(calls)

    def _take_answers(self) -> None:
        while self._pipeline and self._pipeline.messages:
            self._answer(self._pipeline.messages.popleft())
        if self._pipeline and (ending := self._pipeline.ending):
            if not self._ready:
                raise ending
            self._retire(ending)
            while self._sent:
                _fail(self._sent.popleft(), ending)
        for stream, call in list(self._sent_alone.items()):
            if stream.messages:
                response = messages.parse(
                    self.node, call.rpc.response, stream.messages[0]
                )
                self._has_answered = True
                if not call.future.done():
                    call.future.set_result(response)
            elif stream.ending:
                _fail([call], stream.ending)
            else:
                continue
            del self._sent_alone[stream]

    def _answer(self, message: bytes) -> None:
        if not self._sent:
            raise malformed("a response without a request")
        results = messages.parse_results(self.node, message, len(self._sent[0]))
        calls = self._sent.popleft()
        self._ready = True
        self._has_answered |= bool(calls)
        shared = len(calls) > 1
        releases = []
        for call, result in zip(calls, results, strict=True):
            if not call.future.done():
                try:
                    call.future.set_result(
                        messages.response_in(result, call.rpc, shared)
                    )
                except CacheError as error:
                    call.future.set_exception(error)
            elif undo := messages.release_of(call.request, result):
                data = messages.serialize(undo)
                releases.append(Call(RPCS[type(undo)], undo, data, 0, call.future))
        if releases and self._pipeline and not self._pipeline.ending:
            self._send_message(releases)

    def _calls(self) -> Iterator[Call]:
        return itertools.chain(
            self._queued, self._queued_alone, self._sent_alone.values(), *self._sent
        )

    def _tick_by(self, when: float, now: float) -> None:
        if when < self._tick_at:
            if self._timer:
                self._timer.cancel()
            self._tick_at = when
            self._timer = self.loop.call_later(when - now, self._tick)

    def _tick(self) -> None:
        """One timer serves all the deadlines, and the watch for silence."""
        now, self._tick_at = time.monotonic(), math.inf
        # Cancelled calls would pile up while a silent server keeps the window full.
        self._queued = deque(call for call in self._queued if not call.future.done())
        waiting = [call for call in self._calls() if not call.future.done()]
        if not self._ready and now >= self._connect_by:
            _fail([call for call in waiting if call.deadline <= now], timed_out())
            return self._break(timed_out())
        if late := [call for call in waiting if call.deadline <= now]:
            for stream, call in self._sent_alone.items():
                if call.deadline <= now:
                    _fail([call], timed_out(arrived=self._http.has_arrived(stream)))
            _fail(late, timed_out())
            self._retire()
        if not waiting:
            if now - self._used_at > (
                LINGER_SECONDS if self._retired else MAX_IDLE_SECONDS
            ):
                return self.close()
            return self._tick_by(now + LINGER_SECONDS, now)
        if now - self._quiet_since >= self.node.patience:
            self._quiet_since = now
            try:
                self._strikes = note_silence(self.node, self._http, self._strikes)
            except CacheError as error:
                return self.close(error)
        soonest = min(
            self._quiet_since + self.node.patience,
            math.inf if self._ready else self._connect_by,
            *(call.deadline for call in waiting),
        )
        self._tick_by(max(soonest, now + _SHORTEST_TICK_SECONDS), now)
        self._flush()


def _fail(calls: Iterable[Call], error: CacheError) -> None:
    for call in calls:
        if not call.future.done():
            # A copy, since each raise adds to an exception's traceback.
            call.future.set_exception(type(error)(error.code, error.message))
