"""One Pipeline stream, shared by concurrent calls.

A call is sent at once if the window has room. Calls that arrive while it is
full leave together in the next message, so batching needs no timer.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import grpc

from ._addresses import Addresses
from ._errors import CacheError, CrowdedOutError, NotSentError, stream_or_call_error
from .v1 import cache_pb2 as pb

MAX_MESSAGE_BYTES = 1 << 20
_MAX_OPERATIONS = 1000
# Messages sent and not yet answered.
_WINDOW = 2
_STALL_SECONDS = 1.0

_CODES: Mapping[int, grpc.StatusCode] = {c.value[0]: c for c in grpc.StatusCode}


@dataclass
class Entry:
    """A call. Cancelling its future before it is sent withdraws it."""

    operation: pb.Operation
    size: int
    deadline: float
    future: Future[Any] = field(default_factory=Future)


class Pipeline:
    """Thread-safe. Once it has refused an entry it takes no more."""

    def __init__(
        self,
        channel: grpc.Channel,
        metadata: tuple[tuple[str, str], ...],
        addresses: Addresses,
        turn: int,
    ) -> None:
        self._addresses, self._turn = addresses, turn
        self._changed = threading.Condition()
        self._queued: deque[Entry] = deque()
        # Each message with the time at which it was sent.
        self._sent: deque[tuple[float, list[Entry]]] = deque()
        self._open = True
        # With a choice of addresses, calls wait for the answer to an empty message.
        # If none comes they were never sent, and even changes can go elsewhere.
        self._probes = len(addresses) > 1
        self._window = 0 if self._probes else _WINDOW
        if self._probes:
            self._sent.append((time.monotonic(), []))
        self._call = channel.stream_stream(
            "/depcache.v1.CacheService/Pipeline",
            pb.PipelineRequest.SerializeToString,
            pb.PipelineResponse.FromString,
        )(self._requests(), metadata=metadata)
        self._reader = threading.Thread(target=self._read, name="depcache", daemon=True)
        self._reader.start()

    def offer(self, entry: Entry) -> bool:
        """Queues the entry, unless the stream has ended, stalled or had its turn."""
        with self._changed:
            if not self._open:
                return False
            now = time.monotonic()
            stalled = self._sent and now - self._sent[0][0] >= _STALL_SECONDS
            if not stalled and self._turn == self._addresses.turn:
                self._queued.append(entry)
                self._changed.notify()
                return True
            last_deadline = max(
                (e.deadline for _, sent in self._sent for e in sent), default=now
            )
        self._addresses.leave(self._turn)
        self._stop_sending(grpc.StatusCode.UNAVAILABLE, "the server stopped answering")
        # What was sent keeps its chance of an answer for as long as it waits.
        timer = threading.Timer(last_deadline - now, self._call.cancel)
        timer.daemon = True
        timer.start()
        return False

    def drain(self, timeout: float) -> None:
        """Ends the stream, and waits for the answers to what it has sent."""
        self._stop_sending(grpc.StatusCode.UNAVAILABLE, "the stream was closed")
        self._reader.join(timeout)

    def _requests(self) -> Iterator[pb.PipelineRequest]:
        if self._probes:
            yield pb.PipelineRequest(operations=[])
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: (
                        not self._open
                        or (self._queued and len(self._sent) < self._window)
                    )
                )
                if not self._open:
                    return
                entries = self._take_message()
                if not entries:
                    continue
                self._sent.append((time.monotonic(), entries))
            yield pb.PipelineRequest(operations=[e.operation for e in entries])

    def _take_message(self) -> list[Entry]:
        entries: list[Entry] = []
        size = 0
        while self._queued and len(entries) < _MAX_OPERATIONS:
            size += self._queued[0].size
            if entries and size > MAX_MESSAGE_BYTES:
                break
            entry = self._queued.popleft()
            if entry.future.set_running_or_notify_cancel():
                entries.append(entry)
        return entries

    def _read(self) -> None:
        code, details = grpc.StatusCode.INTERNAL, "the server's answer was malformed"
        try:
            for response in self._call:
                with self._changed:
                    if not self._sent or len(self._sent[0][1]) != len(response.results):
                        return
                    _, entries = self._sent.popleft()
                    self._window = _WINDOW
                    self._changed.notify()
                for entry, result in zip(entries, response.results, strict=True):
                    _answer(entry, result, shared=len(entries) > 1)
            code = grpc.StatusCode.OK
        except grpc.RpcError as error:
            code, details = error.code(), error.details() or ""
        finally:
            self._call.cancel()
            if self._open:
                self._addresses.leave(self._turn)
            self._stop_sending(code, details)
            with self._changed:
                unanswered, self._sent = self._sent, deque()
            for _, entries in unanswered:
                for entry in entries:
                    entry.future.set_exception(stream_or_call_error(code, details))

    def _stop_sending(self, code: grpc.StatusCode, details: str) -> None:
        with self._changed:
            self._open = False
            unsent, self._queued = self._queued, deque()
            self._changed.notify()
        for entry in unsent:
            if entry.future.set_running_or_notify_cancel():
                error = stream_or_call_error(code, details, NotSentError)
                entry.future.set_exception(error)


def _answer(entry: Entry, result: pb.OperationResult, *, shared: bool) -> None:
    kind = result.WhichOneof("kind")
    if kind is not None and kind != "error":
        entry.future.set_result(getattr(result, kind))
        return
    code = _CODES.get(result.error.code, grpc.StatusCode.UNKNOWN)
    crowded = shared and code == grpc.StatusCode.RESOURCE_EXHAUSTED
    error = CrowdedOutError if crowded else CacheError
    entry.future.set_exception(error(code, result.error.message))
