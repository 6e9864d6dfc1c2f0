"""The server's side of the near cache, through raw Hold streams."""

import contextlib
import re
import select
import struct
import time

import grpc
import pytest
from raw_holder import Caller, RawHolder
from server_fixtures import Server, Wire, eventually

from depcache import proto

# No holder runs out of time by accident.
LONG = ("--near-timeout", "1m")
SHORT = ("--near-timeout", "3s")


@pytest.fixture
def closing():
    with contextlib.ExitStack() as stack:
        yield lambda each: stack.enter_context(contextlib.closing(each))


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    flags = (*LONG, "--memcached-listen", "127.0.0.1:0")
    server = Server(tmp_path_factory.mktemp("server"), *flags)
    yield server
    server.kill()


@pytest.fixture
def writer(shared, closing):
    """Has stored ns:row, with a tag, and a page that depends on it."""
    writer = closing(Caller(shared.address))
    writer.call("Set", key="other", value=b"1")
    writer.call("Set", key="ns:row", value=b"1", tags=["t"])
    writer.call("Set", key="page", depends_on=[{"key": "ns:row"}])
    return writer


@pytest.fixture
def holder(shared, writer):
    holder = RawHolder(shared.address)
    yield holder
    holder.send(leave=True)
    eventually(lambda: writer.near().holds == 0)
    holder.close()


@pytest.fixture
def wire(shared, closing):
    log = (shared.directory / "log").read_text()
    port = re.search(r"memcached protocol at 127\.0\.0\.1:(\d+)", log)[1]
    return closing(Wire(("127.0.0.1", int(port))))


@contextlib.contextmanager
def waits_for(holder, writer, keys):
    """The body starts a change. It is waiting at the end, and then is let go."""
    waits = writer.near().waits
    answered = []
    yield answered.append
    recall = holder.next_recall()
    assert sorted(recall.keys) == keys
    eventually(lambda: writer.near().waits > waits)
    time.sleep(0.05)
    assert not any(each() for each in answered)
    holder.send(recalled=recall.recall)


CHANGES = {
    "Set": {"key": "ns:row"},
    "Delete": {"key": "ns:row"},
    "Touch": {"key": "ns:row", "ttl": {"seconds": 100}},
    "Increment": {"key": "ns:row", "delta": 1},
    "AddTag": {"key": "ns:row", "tags": ["u"]},
    "AddDependency": {"key": "ns:row", "depends_on": [{"key": "other"}]},
    "InvalidateTag": {"tags": ["t"]},
    "InvalidateNamespace": {"namespaces": ["ns"], "grace": {"seconds": 5}},
    "Flush": {},
}


def as_operation(name):
    return {re.sub(r"(?<=.)(?=[A-Z])", "_", name).lower(): CHANGES[name]}


@pytest.mark.parametrize("name", CHANGES)
def test_a_call_is_answered_after_its_recall(name, holder, writer):
    holder.hold("page")
    with waits_for(holder, writer, ["page"]) as watch:
        change = writer.start(name, **CHANGES[name])
        watch(change.done)
    change.result()


@pytest.mark.parametrize("name", [name for name in CHANGES if name != "Flush"])
def test_a_batch_is_answered_after_its_recalls(name, holder, writer):
    holder.hold("page")
    operations = [as_operation(name), {"invalidate_tag": {"tags": ["unrelated"]}}]
    with waits_for(holder, writer, ["page"]) as watch:
        batch = writer.start("Batch", operations=operations)
        watch(batch.done)
    assert not any(result.HasField("error") for result in batch.result().results)


def test_a_pipeline_runs_on_behind_a_waiting_write(holder, writer):
    holder.hold("ns:row")
    requests = [
        proto.PipelineRequest(operations=[{"set": {"key": key, "value": b"2"}}])
        for key in ("ns:row", "other")
    ]
    with waits_for(holder, writer, ["ns:row"]) as watch:
        responses = writer.stream("Pipeline", iter(requests))
        watch(responses.done)
        eventually(lambda: writer.call("Get", key="other").value == b"2")
    first, second = (each.results[0].set.version for each in responses)
    assert 0 < first < second


def binary(opcode, key=b"", extras=b""):
    size = len(extras) + len(key)
    head = struct.pack(">BBHBxxxIIQ", 0x80, opcode, len(key), len(extras), size, 0, 0)
    return head + extras + key


@pytest.mark.parametrize(
    ("request_bytes", "reply"),
    [
        (b"set ns:row 0 0 1\r\n2\r\n", b"STORED"),
        (b"delete ns:row noreply\r\nversion\r\n", b"VERSION"),
        (b"incr ns:row 1\r\n", b"2"),
        (b"gat 100 ns:row\r\n", b"VALUE"),
        (b"set ns:row 0 0 99999999\r\n", b"SERVER_ERROR"),
        (b"invalidate_tag t\r\n", b"OK"),
        (b"flush_all\r\n", b"OK"),
        (b"md ns:row I q\r\nmn\r\n", b"MN"),
        (b"mg ns:row T100\r\n", b"HD"),
        pytest.param(binary(0x14, b"ns:row") + binary(0x0A), b"\x81\x0a", id="DeleteQ"),
        pytest.param(binary(0x1D, b"ns:row", b"\0\0\0\x64"), b"\x81\x1d", id="GAT"),
    ],
)
def test_the_memcached_port_replies_after_the_recall(
    request_bytes, reply, holder, writer, wire
):
    holder.hold("page")
    with waits_for(holder, writer, ["page"]) as watch:
        wire.socket.sendall(request_bytes)
        watch(lambda: select.select([wire.socket], [], [], 0)[0])
    assert wire.reader.read(len(reply)) == reply


def test_replies_before_a_waiting_one_are_sent(holder, writer, wire):
    holder.hold("page")
    with waits_for(holder, writer, ["page"]):
        wire.socket.sendall(b"mn\r\ndelete page\r\nmn\r\n")
        assert wire.reader.readline() == b"MN\r\n"
    assert wire.say(b"") == b"DELETED\r\nMN\r\n"


def test_a_second_writer_waits_and_an_unrelated_one_does_not(holder, writer):
    holder.hold("page")
    waits = writer.near().waits
    with waits_for(holder, writer, ["page"]) as watch:
        first = writer.start("Delete", key="page")
        eventually(lambda: writer.near().waits == waits + 1)
        second = writer.start("Delete", key="ns:row")
        eventually(lambda: writer.near().waits == waits + 2)
        writer.call("Set", key="other")
        writer.call("InvalidateTag", tags=["unrelated"])
        watch(first.done)
        watch(second.done)
    assert first.result().found
    assert second.result().found


def test_every_form_of_read_takes_a_hold(holder, writer):
    writer.call("Touch", key="ns:row", ttl={"seconds": 100})
    read = {"holder": holder.id}
    plain = {"key": "page"} | read
    many = {"keys": ["page", "absent"]} | read
    stale = {"max_staleness": {"seconds": 1}}
    results = writer.call(
        "Batch",
        operations=[
            {"get": plain},
            {"get": {"key": "page"}},
            {"get": plain | {"lease": {"seconds": 1}}},
            {"batch_get": many},
            {"batch_get": many | stale},
        ],
    ).results
    assert results[1].get.found
    assert results[1].get.hold == results[3].batch_get.results[1].hold == 0
    answers = [
        *(results[i].get for i in (0, 2)),
        *(results[i].batch_get.results[0] for i in (3, 4)),
        writer.call("BatchGet", **many).results[0],
        holder.get("page"),
    ]
    assert len({answer.hold for answer in answers} - {0}) == len(answers)
    assert all(0 < answer.hold_time.ToSeconds() < 100 for answer in answers)
    assert not holder.get("other").HasField("hold_time")
    assert writer.near().holds == len(answers) + 1
    holder.send(release=[answer.hold for answer in answers], used=[answers[0].hold])
    eventually(lambda: writer.near().holds == 1)


@pytest.mark.parametrize(
    ("message", "problem"),
    [
        ({"ping": 1}, "must be greater"),
        ({"recalled": 1}, "the last recall was 0"),
        ({"release": [1] * 10_001}, "release"),
        ({"used": [1] * 10_001}, "used"),
        ({"used": [1] * 300_000}, "entries each"),
    ],
)
def test_a_bad_message_ends_the_stream(message, problem, holder):
    holder.send(**message)
    with pytest.raises(grpc.RpcError) as caught:
        next(holder.responses)
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert problem in caught.value.details()


def test_it_is_off_by_default(server, closing):
    caller = closing(Caller(server.address))
    with pytest.raises(grpc.RpcError, match="--near-timeout") as caught:
        next(caller.stream("Hold", iter([proto.HoldRequest(ping=1)])))
    assert caught.value.code() == grpc.StatusCode.FAILED_PRECONDITION
    caller.call("Set", key="k")
    assert caller.call("Get", key="k", holder=7).hold == 0
    assert not caller.call("GetStats").HasField("near")


def test_a_reader_may_hold_up_to_its_share(start_server, tmp_path, closing):
    (tmp_path / "tokens").write_text("read-write secret-rw\nread-only secret-ro\n")
    server = start_server(*LONG, "--memory", "4M", "--token-file", tmp_path / "tokens")
    writer = closing(Caller(server.address, "secret-rw"))
    keys = [f"k{i}" for i in range(5000)]
    writer.call("Batch", operations=[{"set": {"key": key}} for key in keys])
    holder = closing(RawHolder(server.address, "secret-ro"))
    results = holder.call("BatchGet", keys=keys, holder=holder.id).results
    held = sum(result.hold != 0 for result in results)
    stats = writer.call("GetStats")
    assert all(result.found for result in results)
    assert (stats.near.holds, stats.near.refused_holds) == (held, len(keys) - held)
    assert 2**18 < stats.memory.holds < 2**19 + 2**12


def held_on(server, closing):
    writer = closing(Caller(server.address))
    writer.call("Set", key="k")
    holder = closing(RawHolder(server.address))
    holder.hold("k")
    return writer, holder


@pytest.mark.parametrize("killed", [False, True])
def test_a_silent_holder_is_outlasted(killed, start_server, closing):
    writer, holder = held_on(start_server(*SHORT), closing)
    if killed:
        holder.close()
    writer.call("Delete", key="k")
    assert time.monotonic() >= holder.ends
    near = writer.near()
    assert (near.recalls, near.timeouts, near.waits) == (1, 1, 1)
    assert near.wait_time.ToNanoseconds() > 0
    assert near.holders == near.holds == 0


def test_crashes_do_not_cut_the_wait_short(start_server, closing):
    server = start_server(*SHORT)
    _, holder = held_on(server, closing)
    for server.flags in (("--near-timeout", "50ms"), ()):
        server.kill()
        server.start()
    writer = closing(Caller(server.address))
    assert not writer.call("Get", key="k").found
    writer.call("Delete", key="k")
    assert time.monotonic() >= holder.ends
    assert "no change is acknowledged" in (server.directory / "log").read_text()


def test_a_clean_stop_outlasts_a_frozen_holder(start_server, closing):
    server = start_server(*SHORT)
    writer, holder = held_on(server, closing)
    waiting = writer.start("InvalidateNamespace", namespaces=["k"])
    holder.next_recall()
    server.process.terminate()
    assert waiting.exception() is not None or time.monotonic() >= holder.ends
    assert server.process.wait(30) == 0
    assert time.monotonic() >= holder.ends
    server.start()
    assert "no change is acknowledged" not in (server.directory / "log").read_text()
    assert not closing(Caller(server.address)).call("Get", key="k").found


def test_a_clean_stop_recalls_rather_than_waits(start_server, closing):
    server = start_server(*LONG)
    _, holder = held_on(server, closing)
    server.process.terminate()
    recall = holder.next_recall()
    assert recall.keys == ["k"]
    holder.send(recalled=recall.recall)
    with pytest.raises(grpc.RpcError) as caught:
        next(holder.responses)
    assert caught.value.code() == grpc.StatusCode.UNAVAILABLE
    assert server.process.wait(30) == 0
