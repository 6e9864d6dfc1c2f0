"""memcached's binary protocol, for tests."""

import struct
from typing import NamedTuple

HEADER = struct.Struct(">BBHBBHIIQ")
NOOP = 0x0A


class Packet(NamedTuple):
    opcode: int
    extras: bytes = b""
    key: bytes = b""
    value: bytes = b""
    opaque: int = 0
    unique: int = 0
    status: int = 0

    def __bytes__(self):
        body = self.extras + self.key + self.value
        sizes = len(self.key), len(self.extras), 0, 0, len(body)
        return HEADER.pack(0x80, self.opcode, *sizes, self.opaque, self.unique) + body


def exchange(wire, request):
    """All the replies to `request`, however many there are."""
    wire.socket.sendall(bytes(request) + bytes(Packet(NOOP)))
    replies = []
    while True:
        header = HEADER.unpack(wire.reader.read(HEADER.size))
        magic, opcode, key, extras, _, status, size, opaque, unique = header
        assert magic == 0x81
        if opcode == NOOP:
            return replies
        body = wire.reader.read(size)
        parts = body[:extras], body[extras : extras + key], body[extras + key :]
        replies.append(Packet(opcode, *parts, opaque, unique, status))
