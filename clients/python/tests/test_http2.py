"""What HTTP/2 allows and neither the server nor nginx can be made to send."""

import struct

import hpack
import pytest
from grpc import StatusCode

from depcache import CacheError
from depcache._errors import NotSentError
from depcache._transport.http2 import Connection

DATA, HEADERS, RESET, SETTINGS, PING, GOAWAY, WINDOW, CONTINUATION = (
    0,
    1,
    3,
    4,
    6,
    7,
    8,
    9,
)


def frame(kind, flags, stream, body=b""):
    return struct.pack(">IBI", len(body) << 8 | kind, flags, stream) + body


def word(number):
    return struct.pack(">I", number)


def message(body):
    return b"\0" + word(len(body)) + body


def sent_by(connection):
    data, frames = connection.take_output(), []
    while data:
        end = 9 + int.from_bytes(data[:3], "big")
        frames.append((data[3], data[4], data[9:end]))
        data = data[end:]
    return frames


@pytest.fixture
def connection():
    return Connection([])


@pytest.fixture
def stream(connection):
    stream = connection.open("Get")
    connection.take_output()
    return stream


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_an_answer_may_be_padded_and_split_anywhere(connection, stream, step):
    encoder = hpack.Encoder()
    head = encoder.encode({":status": "200"})
    tail = encoder.encode({"grpc-status": "5", "grpc-message": "caf%C3%A9 100%25"})
    body = message(b"first") + message(b"") + message(b"third")
    data = b"".join(
        [
            frame(HEADERS, 4 | 8 | 32, 1, b"\2" + bytes(5) + head + bytes(2)),
            frame(DATA, 8, 1, b"\3" + body[:3] + bytes(3)),
            frame(200, 0, 1, b"an unknown kind"),
            frame(DATA, 0, 1, body[3:]),
            frame(HEADERS, 1, 1, tail[:4]),
            frame(CONTINUATION, 4, 1, tail[4:]),
        ]
    )
    for at in range(0, len(data), step):
        connection.feed(data[at : at + step])
    assert list(stream.messages) == [b"first", b"", b"third"]
    assert (stream.ending.code, stream.ending.message) == (
        StatusCode.NOT_FOUND,
        "café 100%",
    )


def test_a_request_waits_for_both_windows(connection, stream):
    def sent_after(data):
        connection.feed(data)
        return [
            (len(body), end) for kind, end, body in sent_by(connection) if kind == DATA
        ]

    assert sent_after(frame(SETTINGS, 0, 0, struct.pack(">HI", 4, 10))) == []
    connection.send(stream, bytes(70_000), last=True)
    assert sent_after(b"") == [(5, 0), (5, 0)]
    sizes = [size for size, _ in sent_after(frame(WINDOW, 0, 1, word(100_000)))]
    assert (sum(sizes), max(sizes)) == (65_535 - 10, 16_384)
    assert sent_after(frame(WINDOW, 0, 0, word(100_000))) == [(70_005 - 65_535, 1)]


def test_our_windows_are_refilled_before_they_run_out(connection, stream):
    mebibyte = frame(DATA, 0, 1, message(bytes((1 << 20) - 5)))
    for _ in range(513):
        connection.feed(mebibyte)
        stream.messages.clear()
    assert sent_by(connection) == [(WINDOW, 0, word(513 << 20))] * 2


def test_a_ping_is_answered(connection, stream):
    connection.feed(frame(PING, 0, 0, b"12345678") + frame(PING, 1, 0, bytes(8)))
    assert sent_by(connection) == [(PING, 1, b"12345678")]


def test_only_a_later_ping_with_an_answer_shows_that_a_call_arrived(connection, stream):
    connection.ping()
    [*_, (_, _, payload)] = sent_by(connection)
    later = connection.open("Get")
    assert not connection.has_arrived(stream)
    connection.feed(frame(PING, 1, 0, payload))
    assert connection.has_arrived(stream) and not connection.has_arrived(later)


def test_only_calls_that_the_peer_never_took_count_as_not_sent(connection, stream):
    reset, refused, late = (connection.open("Set") for _ in range(3))
    connection.feed(frame(RESET, 0, 3, word(2)) + frame(RESET, 0, 5, word(7)))
    connection.feed(frame(GOAWAY, 0, 0, word(5) + word(0)))
    assert connection.draining and stream.ending is None
    endings = [each.ending for each in (reset, refused, late)]
    assert [isinstance(each, NotSentError) for each in endings] == [False, True, True]


def test_an_answer_past_the_limit_is_refused_before_it_is_read(connection, stream):
    connection.feed(frame(DATA, 0, 1, b"\0" + word(1 << 31)))
    assert stream.ending.code == StatusCode.RESOURCE_EXHAUSTED


@pytest.mark.parametrize(
    "data",
    [
        b"HTTP/1.1 400 Bad Request\r\n",
        frame(WINDOW, 0, 0, b"x"),
        frame(HEADERS, 4, 1, b"\xff"),
    ],
)
def test_nonsense_ends_the_connection(connection, stream, data):
    with pytest.raises(CacheError) as raised:
        connection.feed(data)
    assert raised.value.code == StatusCode.UNAVAILABLE
