"""A link that can fail in each direction, for Hold's connections or for the others."""

import asyncio
import contextlib
import math
from collections.abc import Iterator

import hpack

# What travels on the link.
PINGS, RECALLS, REQUESTS, ANSWERS = "pings", "recalls", "requests", "answers"
CUT = math.inf

_PREFACE_BYTES = 24
_FRAME_HEADER_BYTES = 9
_HEADERS = 1


class _Connection:
    def __init__(self, far: asyncio.StreamWriter) -> None:
        self.far, self.carries_hold = far, False
        self._decoder = hpack.Decoder()
        self._unparsed, self._skip = b"", _PREFACE_BYTES

    def overhear(self, data: bytes) -> None:
        """Looks for a call of Hold in what the client sends."""
        self._unparsed += data
        while len(self._unparsed) >= self._skip + _FRAME_HEADER_BYTES:
            frame = self._unparsed[self._skip :]
            size = _FRAME_HEADER_BYTES + int.from_bytes(frame[:3], "big")
            if len(frame) < size:
                return
            if frame[3] == _HEADERS:
                block = frame[_FRAME_HEADER_BYTES:size]
                headers = dict(self._decoder.decode(block, raw=True))
                self.carries_hold |= headers[b":path"].endswith(b"/Hold")
            self._unparsed, self._skip = frame[size:], 0

    def traffic(self, to_server: bool) -> str:
        if self.carries_hold:
            return PINGS if to_server else RECALLS
        return REQUESTS if to_server else ANSWERS


class SplitLink:
    """Passes plain-text HTTP/2 on to `target`, in order on each connection."""

    def __init__(self, loop: asyncio.AbstractEventLoop, target: str = "") -> None:
        self.loop, self.target = loop, target
        self._lags: dict[str, float] = {}
        self._connections: set[_Connection] = set()
        start = asyncio.start_server(self._serve, "127.0.0.1", 0)
        server = asyncio.run_coroutine_threadsafe(start, loop).result()
        self.address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"

    @contextlib.contextmanager
    def lagging(self, seconds: float, *traffic: str) -> Iterator[None]:
        """With CUT, that traffic waits until the end, and so does news of a break."""
        before = self._lags
        self._lags = before | dict.fromkeys(traffic, seconds)
        try:
            yield
        finally:
            self._lags = before

    def break_holds_at_the_server(self) -> None:
        def abort() -> None:
            for connection in self._connections:
                if connection.carries_hold:
                    connection.far.transport.abort()

        self.loop.call_soon_threadsafe(abort)

    def _is_held_up(self, traffic: str, since: float) -> bool:
        return self.loop.time() < since + self._lags.get(traffic, 0)

    async def _serve(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            far_reader, far = await asyncio.open_connection(*self.target.split(":"))
            connection = _Connection(far)
            self._connections.add(connection)
            await asyncio.gather(
                self._carry(connection, reader, far),
                self._carry(connection, far_reader, writer),
            )
            self._connections.discard(connection)

    async def _carry(
        self,
        connection: _Connection,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        to_server = writer is connection.far
        # Each with the time at which it set out. Empty bytes are the end.
        chunks: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

        async def receive() -> None:
            with contextlib.suppress(OSError):
                while data := await reader.read(1 << 16):
                    if to_server and not connection.carries_hold:
                        connection.overhear(data)
                    chunks.put_nowait((self.loop.time(), data))
            chunks.put_nowait((self.loop.time(), b""))

        async def deliver() -> None:
            while True:
                since, data = await chunks.get()
                traffic = connection.traffic(to_server)
                # The lag may change meanwhile.
                while self._is_held_up(traffic, since):  # noqa: ASYNC110
                    await asyncio.sleep(0.005)
                if not data:
                    return writer.close()
                if not writer.is_closing():
                    writer.write(data)

        await asyncio.gather(receive(), deliver())
