"""gRPC over one HTTP/2 connection (RFC 9113), without any I/O.

The h2 library would more than double the CPU time of a call. Header compression
is off the hot path, and is left to hpack.
"""

import struct
from collections import deque
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import hpack
from grpc import StatusCode

from .._errors import (
    CacheError,
    ConnectionLostError,
    NotSentError,
    connection_lost,
    status_code,
)

MAX_MESSAGE_BYTES = 64 << 20

_DATA, _HEADERS = 0, 1
_RESET, _SETTINGS, _PUSH, _PING, _GOAWAY, _WINDOW, _CONTINUATION = range(3, 10)
_END_STREAM = _ACK = 1
_END_HEADERS, _PADDED, _PRIORITY = 4, 8, 32
_TABLE_SIZE, _ENABLE_PUSH, _MAX_STREAMS, _INITIAL_WINDOW, _MAX_FRAME = range(1, 6)
_REFUSED_STREAM, _CANCEL, _ENHANCE_YOUR_CALM = 7, 8, 11

_FIRST_WINDOW = 65_535
_FIRST_FRAME_LIMIT = 16_384
# Answers are asked for and read at once, so nothing is gained by holding them back.
_OUR_WINDOW = 1 << 30
_OUR_FRAME_LIMIT = 1 << 20
_HEADER_LIMIT = 1 << 20
_LAST_STREAM_ID = 1 << 30

# The length and the type share the first field.
_FRAME = struct.Struct(">IBI")
_PREFIX = struct.Struct(">BI")
_FRAME_AND_PREFIX = struct.Struct(">IBIBI")
_SETTING = struct.Struct(">HI")
_WORD = struct.Struct(">I")

# For an answer that has no gRPC status, such as a proxy's error page.
_HTTP_STATUSES = {
    "400": StatusCode.INTERNAL,
    "401": StatusCode.UNAUTHENTICATED,
    "403": StatusCode.PERMISSION_DENIED,
    "404": StatusCode.UNIMPLEMENTED,
    "413": StatusCode.RESOURCE_EXHAUSTED,
    **dict.fromkeys(("429", "502", "503", "504"), StatusCode.UNAVAILABLE),
}


class Stream:
    """One call. Its owner takes from `messages`, until `ending` is set."""

    def __init__(self, number: int, window: int) -> None:
        self.number = number
        self.messages: deque[bytes] = deque()
        # The error of whatever has no answer, even if the status was OK.
        self.ending: CacheError | None = None
        self.window = window
        self.unsent: deque[memoryview] = deque()
        self.closing = False
        self.partial = bytearray()
        self.received = 0


class Connection:
    """The owner writes `take_output()` to the peer, and gives its bytes to `feed`."""

    def __init__(self, headers: Sequence[Any]) -> None:
        self.output = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"]
        # Whether the peer's settings have come.
        self.established = False
        # Whether no more calls should start here.
        self.draining = False
        self._headers = headers
        self._streams: dict[int, Stream] = {}
        self._next_number = 1
        # What that was when the last ping with an answer was sent.
        self._confirmed = 0
        self._encoder, self._decoder = hpack.Encoder(), hpack.Decoder(_HEADER_LIMIT)
        self._input = bytearray()
        self._header_block = b""
        self._header_flags = 0
        self._received = 0
        self._window = self._stream_window = _FIRST_WINDOW
        self._frame_limit = _FIRST_FRAME_LIMIT
        self._stream_limit = _LAST_STREAM_ID
        settings = {
            _ENABLE_PUSH: 0,
            _INITIAL_WINDOW: _OUR_WINDOW,
            _MAX_FRAME: _OUR_FRAME_LIMIT,
        }
        self._put(
            _SETTINGS, 0, 0, b"".join(_SETTING.pack(*s) for s in settings.items())
        )
        self._put(_WINDOW, 0, 0, _WORD.pack(_OUR_WINDOW - _FIRST_WINDOW))

    @property
    def has_room(self) -> bool:
        return len(self._streams) < self._stream_limit

    def open(self, method: str, timeout: float | None = None) -> Stream:
        stream = Stream(self._next_number, self._stream_window)
        self._streams[stream.number] = stream
        self._next_number += 2
        self.draining |= self._next_number > _LAST_STREAM_ID
        headers = [(":path", f"/depcache.v1.CacheService/{method}"), *self._headers]
        if timeout is not None:
            headers.append(
                hpack.NeverIndexedHeaderTuple("grpc-timeout", _span(timeout))
            )
        block = self._encoder.encode(headers, huffman=False)
        for at in range(0, len(block), self._frame_limit):
            end = at + self._frame_limit
            flags = _END_HEADERS if end >= len(block) else 0
            kind = _CONTINUATION if at else _HEADERS
            self._put(kind, flags, stream.number, block[at:end])
        return stream

    def send(self, stream: Stream, message: bytes, last: bool = False) -> None:
        size, stream.closing = len(message) + _PREFIX.size, last
        if (
            size <= self._frame_limit
            and size <= self._window
            and size <= stream.window
            and not stream.unsent
        ):
            self._window -= size
            stream.window -= size
            head = _FRAME_AND_PREFIX.pack(
                size << 8, last, stream.number, 0, len(message)
            )
            self.output.append(head + message)
            return
        stream.unsent += memoryview(_PREFIX.pack(0, len(message))), memoryview(message)
        self._send_what_fits(stream)

    def ping(self) -> None:
        self._put(_PING, 0, 0, self._next_number.to_bytes(8, "big"))

    def has_arrived(self, stream: Stream) -> bool:
        """Whether the peer has answered a ping that was sent after the call."""
        return stream.number < self._confirmed

    def take_output(self) -> bytes:
        data = b"".join(self.output)
        self.output.clear()
        return data

    def feed(self, data: bytes) -> None:
        """Raises CacheError if the connection is of no further use."""
        if self._input:
            self._input += data
            if len(self._input) < _FRAME.size + int.from_bytes(self._input[:3], "big"):
                return
            data = bytes(self._input)
            self._input.clear()
        at, size = 0, len(data)
        while size - at >= 9:
            word, flags, number = _FRAME.unpack_from(data, at)
            if word >> 8 > _OUR_FRAME_LIMIT:
                raise connection_lost("the peer does not speak gRPC, or wants TLS")
            end = at + 9 + (word >> 8)
            if end > size:
                break
            try:
                if word & 255 == _DATA:
                    self._on_data(flags, number, data[at + 9 : end])
                else:
                    self._on_control(word & 255, flags, number, data[at + 9 : end])
            except (struct.error, IndexError, hpack.HPACKError) as error:
                raise connection_lost(f"the peer sent a bad frame: {error}") from None
            at = end
        if at < size:
            self._input += data[at:]

    def _put(
        self, kind: int, flags: int, number: int, body: bytes | memoryview
    ) -> None:
        self.output.append(_FRAME.pack(len(body) << 8 | kind, flags, number) + body)

    def _send_what_fits(self, stream: Stream) -> None:
        while stream.unsent:
            room = min(self._frame_limit, self._window, stream.window)
            if room <= 0:
                return
            part = stream.unsent.popleft()
            if len(part) > room:
                stream.unsent.appendleft(part[room:])
                part = part[:room]
            self._window -= len(part)
            stream.window -= len(part)
            self._put(_DATA, stream.closing and not stream.unsent, stream.number, part)

    def _cancel(self, stream: Stream, ending: CacheError) -> None:
        if stream.ending is None:
            self._put(_RESET, 0, stream.number, _WORD.pack(_CANCEL))
            self._end(stream, ending)

    def _end(self, stream: Stream, ending: CacheError) -> None:
        stream.ending = ending
        stream.unsent.clear()
        del self._streams[stream.number]

    def _on_data(self, flags: int, number: int, body: bytes) -> None:
        size = len(body)
        self._received += size
        if self._received > _OUR_WINDOW // 2:
            self._put(_WINDOW, 0, 0, _WORD.pack(self._received))
            self._received = 0
        stream = self._streams.get(number)
        if stream is None:
            return
        stream.received += size
        if stream.received > _OUR_WINDOW // 2:
            self._put(_WINDOW, 0, number, _WORD.pack(stream.received))
            stream.received = 0
        if flags & _PADDED:
            body = _unpadded(body)
            size = len(body)
        if (
            not stream.partial
            and size >= 5
            and _PREFIX.unpack_from(body) == (0, size - 5)
        ):
            stream.messages.append(body[5:])
        else:
            stream.partial += body
            self._split_messages(stream)
        if flags & _END_STREAM:
            self._cancel(stream, connection_lost("the answer ended without a status"))

    def _split_messages(self, stream: Stream) -> None:
        while len(stream.partial) >= _PREFIX.size:
            compressed, size = _PREFIX.unpack_from(stream.partial)
            if compressed:
                error = CacheError(StatusCode.INTERNAL, "the answer is compressed")
                return self._cancel(stream, error)
            if size > MAX_MESSAGE_BYTES:
                return self._cancel(stream, too_large("response", size))
            end = _PREFIX.size + size
            if len(stream.partial) < end:
                return
            stream.messages.append(
                bytes(memoryview(stream.partial)[_PREFIX.size : end])
            )
            del stream.partial[:end]

    def _on_control(self, kind: int, flags: int, number: int, body: bytes) -> None:
        if kind == _WINDOW:
            self._on_window(number, _WORD.unpack(body)[0])
        elif kind == _PING and not flags & _ACK:
            self._put(_PING, _ACK, 0, body)
        elif kind == _PING:
            self._confirmed = int.from_bytes(body, "big")
        elif kind in (_HEADERS, _CONTINUATION):
            self._on_header_frame(kind, flags, number, body)
        elif kind == _SETTINGS and not flags & _ACK:
            self._on_settings(body)
        elif kind == _RESET and number in self._streams:
            self._end(self._streams[number], _reset_error(_WORD.unpack(body)[0]))
        elif kind == _GOAWAY:
            self.draining = True
            last = _WORD.unpack_from(body)[0]
            for stream in [s for s in self._streams.values() if s.number > last]:
                self._end(stream, _reset_error(_REFUSED_STREAM))
        elif kind == _PUSH:
            raise connection_lost("the peer pushed a stream")

    def _on_window(self, number: int, increment: int) -> None:
        if number == 0:
            self._window += increment
            for stream in self._streams.values():
                self._send_what_fits(stream)
        elif number in self._streams:
            self._streams[number].window += increment
            self._send_what_fits(self._streams[number])

    def _on_settings(self, body: bytes) -> None:
        for name, value in _SETTING.iter_unpack(body):
            if name == _TABLE_SIZE and value < self._encoder.header_table_size:
                self._encoder.header_table_size = value
            elif name == _MAX_STREAMS:
                self._stream_limit = value
            elif name == _MAX_FRAME:
                self._frame_limit = max(value, _FIRST_FRAME_LIMIT)
            elif name == _INITIAL_WINDOW:
                for stream in self._streams.values():
                    stream.window += value - self._stream_window
                self._stream_window = value
        self.established = True
        self._put(_SETTINGS, _ACK, 0, b"")
        self._on_window(0, 0)

    def _on_header_frame(self, kind: int, flags: int, number: int, body: bytes) -> None:
        if kind == _HEADERS:
            body = _unpadded(body) if flags & _PADDED else body
            body = body[5:] if flags & _PRIORITY else body
            self._header_block, self._header_flags = b"", flags
        self._header_block += body
        if len(self._header_block) > _HEADER_LIMIT:
            raise connection_lost("the peer's headers are too large")
        if not flags & _END_HEADERS:
            return
        # Decoded even for a cancelled stream, since later blocks refer to this one.
        headers = {
            bytes(name).decode(errors="replace"): bytes(value).decode(errors="replace")
            for name, value in self._decoder.decode(self._header_block, raw=True)
        }
        stream, ended = self._streams.get(number), self._header_flags & _END_STREAM
        if stream is None:
            return
        if ended and stream.closing and not stream.unsent:
            self._end(stream, _status_error(headers))
        elif ended or headers.get(":status") != "200":
            self._cancel(stream, _status_error(headers))


def too_large(what: str, size: int) -> CacheError:
    return CacheError(
        StatusCode.RESOURCE_EXHAUSTED,
        f"the {what} is {size} bytes; the limit is {MAX_MESSAGE_BYTES}",
    )


def _unpadded(body: bytes) -> bytes:
    return body[1 : len(body) - body[0]]


def _span(seconds: float) -> str:
    """A grpc-timeout, which has at most eight digits."""
    if seconds < 99_999:
        return f"{max(0, int(seconds * 1000)) + 1}m"
    return f"{min(int(seconds), 99_999_999)}S"


def _reset_error(reason: int) -> CacheError:
    if reason == _REFUSED_STREAM:
        return NotSentError(StatusCode.UNAVAILABLE, "the server refused the call")
    if reason == _ENHANCE_YOUR_CALM:
        return CacheError(StatusCode.RESOURCE_EXHAUSTED, "the server is overloaded")
    return connection_lost(f"the call was reset with HTTP/2 error {reason}")


def _status_error(headers: dict[str, str]) -> CacheError:
    number = headers.get("grpc-status", "")
    if not number.isdecimal():
        http = headers.get(":status", "200")
        code = _HTTP_STATUSES.get(http, StatusCode.UNKNOWN)
        kind = ConnectionLostError if code == StatusCode.UNAVAILABLE else CacheError
        return kind(code, f"the answer has HTTP status {http} and no gRPC status")
    code = status_code(int(number))
    # A stopping server cancels calls or ends streams: to callers, it is down.
    if code in (StatusCode.OK, StatusCode.CANCELLED):
        return connection_lost()
    return CacheError(code, unquote(headers.get("grpc-message", "")))
