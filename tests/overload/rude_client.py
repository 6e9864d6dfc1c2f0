"""What no gRPC library will do: stop in mid-message, or grant no window."""

import re
import select
import struct
import time

from overload import SERVICE, TIMEOUT

DATA, HEADERS, RESET, SETTINGS, PING, WINDOW = 0, 1, 3, 4, 6, 8
END_STREAM = ACK = 1
END_HEADERS = 4
HEADER_TABLE_SIZE, MAX_STREAMS, INITIAL_WINDOW = 1, 3, 4
FRAME_BYTES = 16384
# gRPC's clients report ENHANCE_YOUR_CALM as RESOURCE_EXHAUSTED.
STATUS_OF_RESET = {11: 8}
DEFAULT_WINDOW = 65535


def framed(message, compressed=False):
    return struct.pack(">?I", compressed, len(message)) + message


class RudeClient:
    """One HTTP/2 connection that takes headers but not a byte of any response."""

    def __init__(self, target):
        self.socket = target.connect_http2()
        self.metadata = dict(target.their_metadata)
        self.input = b""
        self.next_stream = 1
        self.settings = {INITIAL_WINDOW: DEFAULT_WINDOW}
        # By stream, where 0 is the connection: window granted less bytes sent.
        self.credit = {0: 0}
        self.answered = set()
        # By stream: its gRPC status, or None after a reset of another kind.
        self.ended = {}
        self.pongs = 0
        self.socket.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
        # Without a header table, every status arrives as plain text.
        settings = struct.pack(">HIHI", HEADER_TABLE_SIZE, 0, INITIAL_WINDOW, 0)
        self.write(SETTINGS, 0, 0, settings)

    def write(self, kind, flags, stream, payload):
        header = struct.pack(">IBI", len(payload) << 8 | kind, flags, stream)
        self.socket.sendall(header + payload)

    def open(self, name, **more):
        stream, self.next_stream = self.next_stream, self.next_stream + 2
        headers = {
            ":method": "POST",
            ":scheme": "http",
            ":path": name if name.startswith("/") else SERVICE + name,
            ":authority": "localhost",
            "content-type": "application/grpc",
            "te": "trailers",
            **self.metadata,
        } | {key.replace("_", "-"): value for key, value in more.items()}
        block = "".join(
            f"\0{len(key):c}{key}{len(value):c}{value}"
            for key, value in headers.items()
        )
        self.write(HEADERS, END_HEADERS, stream, block.encode())
        self.credit[stream] = 0
        return stream

    def send(self, stream, data, end=False):
        """Sends as flow control allows, unless the server ends the stream."""

        def window():
            own = self.settings[INITIAL_WINDOW] + self.credit[stream]
            return min(own, DEFAULT_WINDOW + self.credit[0], FRAME_BYTES)

        data = memoryview(data)
        while data:
            self.wait(lambda: stream in self.ended or window() > 0)
            if stream in self.ended:
                return
            piece, data = data[: window()], data[window() :]
            self.credit[0] -= len(piece)
            self.credit[stream] -= len(piece)
            self.write(DATA, END_STREAM if end and not data else 0, stream, piece)

    def ask(self, name, request):
        stream = self.open(name)
        self.send(stream, framed(request.SerializeToString()), end=True)
        return stream

    def sync(self):
        """Returns once the server has read all that was sent."""
        pongs = self.pongs
        self.write(PING, 0, 0, bytes(8))
        self.wait(lambda: self.pongs > pongs)

    def wait(self, condition):
        deadline = time.monotonic() + TIMEOUT
        poll = select.poll()
        poll.register(self.socket, select.POLLIN)
        while not condition():
            assert time.monotonic() < deadline, "the server never answered"
            if poll.poll(1000):
                self.receive()

    def receive(self):
        data = self.socket.recv(1 << 16)
        if not data:
            raise ConnectionResetError("the server hung up")
        self.input += data
        while len(self.input) >= 9:
            first, flags, stream = struct.unpack_from(">IBI", self.input)
            end = 9 + (first >> 8)
            if len(self.input) < end:
                return
            payload, self.input = self.input[9:end], self.input[end:]
            self.handle(first & 0xFF, flags, stream, payload)

    def handle(self, kind, flags, stream, payload):
        if kind == SETTINGS and not flags & ACK:
            self.settings.update(struct.iter_unpack(">HI", payload))
            self.write(SETTINGS, ACK, 0, b"")
        elif kind == PING and flags & ACK:
            self.pongs += 1
        elif kind == PING:
            self.write(PING, ACK, 0, payload)
        elif kind == WINDOW:
            self.credit[stream] += int.from_bytes(payload, "big")
        elif kind == HEADERS:
            self.answered.add(stream)
            if status := re.search(rb"grpc-status[\x01\x02](\d+)", payload):
                self.ended.setdefault(stream, int(status[1]))
        elif kind == RESET:
            self.answered.add(stream)
            code = int.from_bytes(payload, "big")
            self.ended.setdefault(stream, STATUS_OF_RESET.get(code))
