"""A TCP relay that fails on request, and notes the gRPC messages that clients send."""

import asyncio
import contextlib
import socket
import struct
from collections import defaultdict

_PREFACE_BYTES = 24
_FRAME_HEADER_BYTES = 9
_MESSAGE_HEADER_BYTES = 5
_DATA = 0


class _Connection:
    def __init__(self, writer):
        self.writers = [writer]
        self.dropped = False
        self.doomed = False
        self.answers_wait = False
        self.stalled_streams = set()
        self.partial_messages = defaultdict(bytearray)

    def abort(self):
        for writer in self.writers:
            writer.transport.abort()


class Relay:
    """Passes plain-text HTTP/2 on to `target`. A method has taken effect on return."""

    def __init__(self, loop, target):
        self.loop, self.target = loop, target
        self.accepted = 0
        self.messages = []
        self._connections = set()
        self._flowing = asyncio.Event()
        self._listener = None
        self._stall = self._lose = self._hold_at = self._hold_answer = None
        self._answering = asyncio.Event()
        self._delay = 0
        # Keeps the port while nothing listens on it.
        self._port = socket.socket()
        self._port.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._port.bind(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._port.getsockname()[1]}"
        self.heal()

    def count(self, text):
        """How many messages from clients have held `text`."""
        return sum(text.encode() in message for message in self.messages)

    def cut(self):
        """Like a server that has died: ends the connections and refuses new ones."""
        self._run(self._cut())

    def hold(self):
        """Like a frozen server: connections are accepted, and all bytes wait."""
        self._run(self._hold())

    def hold_at(self, text):
        """A hold that begins when the next request that holds `text` is on its way."""
        self._hold_at = text.encode()

    def hold_answer(self, text):
        """The next request that holds `text` runs, but its connection is then mute."""
        self.loop.call_soon_threadsafe(self._answering.clear)
        self._hold_answer = text.encode()

    def slow(self, seconds):
        """Each message from the server takes this much longer."""
        self._delay = seconds

    def heal(self):
        """Ends a cut, a hold or slowness."""
        self._run(self._heal())

    def drop(self):
        """Like a NAT that forgets: today's connections go silent, and new ones work."""
        self._run(self._drop())

    def stall(self, text):
        """Like one slow call: the next request that holds `text` never arrives."""
        self._stall = text.encode()

    def lose_answer(self, text):
        """The next request that holds `text` runs, and then its connection breaks."""
        self._lose = text.encode()

    def close(self):
        self.cut()
        self._run(self._let_go())
        self._port.close()

    def _run(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self.loop).result()

    async def _cut(self):
        if self._listener is not None:
            self._listener.close()
            self._listener = None
        for connection in self._connections:
            connection.abort()

    async def _hold(self):
        self._flowing.clear()

    async def _let_go(self):
        self._flowing.set()
        self._answering.set()
        self._delay = 0

    async def _heal(self):
        await self._let_go()
        if self._listener is None:
            host, port = self._port.getsockname()
            self._listener = await asyncio.start_server(
                self._serve, host, port, backlog=512
            )

    async def _drop(self):
        for connection in self._connections:
            connection.dropped = True

    async def _serve(self, reader, writer):
        self.accepted += 1
        connection = _Connection(writer)
        self._connections.add(connection)
        with contextlib.suppress(OSError):
            # It may have been accepted just before a cut.
            if self._listener is not None:
                far = await asyncio.open_connection(*self.target.split(":"))
                connection.writers.append(far[1])
                await asyncio.gather(
                    self._copy(connection, self._requests(connection, reader), far[1]),
                    self._copy(connection, self._answers(connection, far[0]), writer),
                )
        connection.abort()
        self._connections.discard(connection)

    async def _copy(self, connection, chunks, writer):
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            async for chunk in chunks:
                await self._flowing.wait()
                if not connection.dropped:
                    writer.write(chunk)
                    await writer.drain()
        await self._flowing.wait()
        if not connection.dropped:
            writer.close()

    async def _requests(self, connection, reader):
        yield await reader.readexactly(_PREFACE_BYTES)
        while True:
            kind, stream, header, payload = await _read_frame(reader)
            if kind == _DATA:
                self._note(connection, stream, payload)
                if stream in connection.stalled_streams:
                    continue
            yield header + payload

    async def _answers(self, connection, reader):
        while True:
            kind, _, header, payload = await _read_frame(reader)
            if kind == _DATA and connection.doomed:
                connection.abort()
                return
            if kind == _DATA and connection.answers_wait:
                await self._answering.wait()
            if kind == _DATA and self._delay:
                await asyncio.sleep(self._delay)
            yield header + payload

    def _note(self, connection, stream, payload):
        if self._hold_at is not None and self._hold_at in payload:
            self._hold_at = None
            self._flowing.clear()
        if self._hold_answer is not None and self._hold_answer in payload:
            self._hold_answer = None
            connection.answers_wait = True
        if self._stall is not None and self._stall in payload:
            self._stall = None
            connection.stalled_streams.add(stream)
        if self._lose is not None and self._lose in payload:
            self._lose = None
            connection.doomed = True
        data = connection.partial_messages[stream]
        data += payload
        while len(data) >= _MESSAGE_HEADER_BYTES:
            end = _MESSAGE_HEADER_BYTES + struct.unpack_from(">I", data, 1)[0]
            if len(data) < end:
                break
            self.messages.append(bytes(data[_MESSAGE_HEADER_BYTES:end]))
            del data[:end]


async def _read_frame(reader):
    header = await reader.readexactly(_FRAME_HEADER_BYTES)
    kind, _, stream = struct.unpack_from(">BBI", header, 3)
    payload = await reader.readexactly(int.from_bytes(header[:3], "big"))
    return kind, stream, header, payload
