"""More connections, calls and request bytes than the server will hold."""

import contextlib
import gzip
import queue
import ssl

import grpc
import pytest
from overload import MIB, SLACK_MIB, TIMEOUT, TRANSPORT_MIB, sized
from rude_client import MAX_STREAMS, RudeClient, framed
from server_fixtures import eventually

from depcache.v1 import cache_pb2 as pb

Code = grpc.StatusCode
EXHAUSTED = Code.RESOURCE_EXHAUSTED.value[0]
REQUESTS_MIB = TRANSPORT_MIB * 2 // 3
# Each of two threads copies a request into one piece, and then parses it.
WORKING_MIB = 2 * 128


def working_mib(target):
    """A member copies a request once more, to route it."""
    return WORKING_MIB + (2 * 64 if target.wrappers else 0)


def largest_request():
    """A Batch of exactly 64 MiB."""

    def batch(last):
        sizes = [15 * MIB] * 4 + [last]
        sets = [{"set": {"key": "k", "value": bytes(size)}} for size in sizes]
        return pb.BatchRequest(operations=sets).SerializeToString()

    request = batch(3 * MIB + 64 * MIB - len(batch(3 * MIB)))
    assert len(request) == 64 * MIB
    return request


def open_pipeline(target):
    """Returns a function that makes one round trip on a lasting stream."""
    requests = queue.SimpleQueue()
    call = target.method("Pipeline", target.new_channel())
    responses = call(iter(requests.get, None), timeout=10 * TIMEOUT)

    def round_trip():
        requests.put(pb.PipelineRequest(operations=[{"get": {"key": "absent"}}]))
        assert next(responses).results[0].get.fill_token

    round_trip()
    return round_trip


def test_thousands_of_grpc_connections_are_all_served(start):
    target = start(transport_mib=512)
    round_trip = open_pipeline(target)
    clients = [RudeClient(target) for _ in range(sized(1000, 5000))]
    for client in clients:
        client.ask("Get", pb.GetRequest(key="k"))
    for client in clients:
        client.wait(lambda c=client: c.answered)
    for client in clients:
        client.sync()
        assert not client.ended
    assert target.method("Batch")(largest_request()).results
    round_trip()
    target.finish(
        working_mib(target) + len(clients) // 20, f"{len(clients)} gRPC connections"
    )


def test_memcached_connections_past_the_limit_are_refused(start):
    count = sized(1000, 5000)
    target = start(f"--memcached-max-connections={count}")
    for _ in range(count):
        wire = target.connect(target.text_port)
        wire.sendall(b"get k\r\n")
        assert wire.recv(100) == b"END\r\n"
    assert target.connect(target.text_port).recv(100).startswith(b"ERROR Too many")
    target.finish(64 + count // 40, f"{count} memcached connections")


def test_the_largest_request_alone_disturbs_nobody(start):
    target = start()
    round_trip = open_pipeline(target)
    request = largest_request()
    for _ in range(sized(3, 20)):
        results = target.method("Batch")(request).results
        assert [r.set.outcome for r in results] == [pb.SET_OUTCOME_STORED] * 5
        round_trip()
    with pytest.raises(grpc.RpcError) as refusal:
        target.method("Batch")(request + b"\0")
    assert refusal.value.code() == Code.RESOURCE_EXHAUSTED
    target.finish(REQUESTS_MIB + working_mib(target), "64 MiB requests in turn")


def test_large_writers_within_the_bound_are_never_reset(start):
    target = start("--memory=64MiB")
    round_trip = open_pipeline(target)
    request = pb.SetRequest(key="k", value=bytes(16 * MIB)).SerializeToString()
    sets = [target.method("Set", target.new_channel()) for _ in range(5)]
    for _ in range(sized(2, 30)):
        calls = [call.future(request) for call in sets]
        assert {call.code() for call in calls} == {Code.OK}
        round_trip()
    target.finish(REQUESTS_MIB + 64 + SLACK_MIB, "five writers of 16 MiB")


@pytest.mark.parametrize("strangers", [False, True])
def test_many_of_the_largest_requests_at_once(start, strangers):
    target = start(strangers=strangers)
    request = largest_request()
    batches = [
        target.method("Batch", target.new_channel()) for _ in range(sized(8, 48))
    ]
    calls = [batch.future(request) for batch in batches]
    # gRPC sheds connections as well as calls, and a bystander's among them.
    shed = {Code.RESOURCE_EXHAUSTED, Code.UNAVAILABLE}

    def serves_a_small_call():
        try:
            return target.call("Get", key="absent").fill_token
        except grpc.RpcError as error:
            assert error.code() in shed
            return False

    eventually(serves_a_small_call)
    codes = [call.code() for call in calls]
    eventually(serves_a_small_call)
    arrived = Code.UNAUTHENTICATED if strangers else Code.OK
    assert set(codes) <= {arrived, *shed}
    what = f"{len(calls)} x 64 MiB, {codes.count(arrived)} {arrived.name}"
    target.finish(REQUESTS_MIB + working_mib(target) + SLACK_MIB, what)


@pytest.mark.parametrize(
    ("name", "strangers"), [("Batch", False), ("Batch", True), ("Pipeline", False)]
)
def test_half_sent_requests_are_cancelled(start, name, strangers):
    target = start(strangers=strangers)
    half = framed(bytes(64 * MIB))[: 32 * MIB]
    clients = [RudeClient(target) for _ in range(sized(12, 100))]
    for client in clients:
        # A connection with no call may be closed to make room.
        client.open("Pipeline" if not strangers else "Batch")
    for client in clients:
        with contextlib.suppress(ConnectionError, ssl.SSLError):
            client.send(client.open(name), half)
            client.sync()
    for client in clients:
        with contextlib.suppress(ConnectionError, ssl.SSLError):
            client.sync()
    assert EXHAUSTED in {code for c in clients for code in c.ended.values()}
    # gRPC cancels after the fact, so the peak passes the requests' own share.
    target.finish(TRANSPORT_MIB + SLACK_MIB, f"{len(clients)} half-sent {name} calls")


def test_half_sent_memcached_values_are_refused(start):
    target = start()
    for _ in range(sized(30, 200)):
        wire = target.connect(target.text_port)
        wire.sendall(b"set k 0 0 16000000\r\n" + bytes(15_000_000))
    assert wire.recv(100).startswith(b"SERVER_ERROR out of memory")
    target.finish(TRANSPORT_MIB // 3 + SLACK_MIB, "half-sent memcached values")


def test_a_compressed_request_is_refused_without_being_inflated(start):
    target = start()
    client = RudeClient(target)
    request = framed(gzip.compress(bytes(sized(200, 1000) * MIB)), compressed=True)
    for name in ["Set", "Pipeline", "/grpc.health.v1.Health/Check"]:
        stream = client.open(name, grpc_encoding="gzip")
        client.send(stream, request, end=True)
        client.wait(lambda s=stream: s in client.ended)
        assert client.ended[stream] == Code.UNIMPLEMENTED.value[0]
    target.finish(SLACK_MIB, "compressed requests")


def test_large_metadata_is_refused(start):
    target = start()
    get = target.method("Get", target.new_channel())
    assert get(
        pb.GetRequest(key="k"), metadata=[*target.metadata, ("a", "x" * 7000)]
    ).fill_token
    with pytest.raises(grpc.RpcError) as refusal:
        get(pb.GetRequest(key="k"), metadata=[*target.metadata, ("a", "x" * 9000)])
    assert refusal.value.code() == Code.RESOURCE_EXHAUSTED
    target.finish(SLACK_MIB, "large metadata")


def test_calls_past_a_connections_limit_wait_in_the_client(start):
    target = start()
    client = RudeClient(target)
    client.sync()
    assert client.settings[MAX_STREAMS] == 1024
    target.assert_serves()
    get = target.method("Get")
    calls = [get.future(pb.GetRequest(key="k")) for _ in range(3000)]
    assert {call.code() for call in calls} == {Code.OK}
    target.finish(SLACK_MIB, "3000 calls on one connection")


def test_reflection_streams_cannot_take_a_thread_each(start):
    target = start(strangers=True)
    client = RudeClient(target)
    for _ in range(500):
        client.open("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo")
    client.wait(lambda: len(client.ended) >= 500 - 16)
    assert set(client.ended.values()) == {EXHAUSTED}
    target.finish(SLACK_MIB, "500 reflection streams")
