"""Clients that do not take their responses."""

import os
import random
import time

import grpc
import pytest
from overload import (
    FULL,
    MIB,
    SEED,
    SLACK_MIB,
    TRANSPORT_MIB,
    sized,
)
from rude_client import RudeClient, framed
from server_fixtures import eventually

from depcache.v1 import cache_pb2 as pb

EXHAUSTED = grpc.StatusCode.RESOURCE_EXHAUSTED.value[0]
CAP_MIB = TRANSPORT_MIB // 3 + SLACK_MIB
# Each of a member's two threads holds a copy of the response that it is routing.
COPIES_MIB = 2 * 48
GET_LARGE = pb.GetRequest(key="large")


def serves_large(target):
    try:
        return target.call("Get", key="large").found
    except grpc.RpcError as error:
        assert error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        assert "--transport-memory" in error.details()
        return False


def hoard(target, connections, calls, name="Get", request=GET_LARGE):
    clients = [RudeClient(target) for _ in range(connections)]
    for client in clients:
        streams = {client.ask(name, request) for _ in range(calls)}
        client.wait(lambda c=client, s=streams: s <= c.answered)
    return clients


@pytest.mark.parametrize("value_bytes", [60_000, 8 * MIB])
def test_unread_responses_are_refused_until_their_clients_go(start, value_bytes):
    target = start()
    target.call("Set", key="large", value=bytes(value_bytes))
    clients = hoard(target, sized(30, 200), 100)
    assert set(clients[-1].ended.values()) == {EXHAUSTED}
    assert not serves_large(target)
    target.assert_serves()
    for client in clients:
        client.socket.close()
    eventually(lambda: serves_large(target))
    hoard(target, 1, 100)
    target.finish(CAP_MIB, f"{len(clients) * 100} unread Gets of {value_bytes} B")


def test_pipelines_that_never_read_share_the_bound(start):
    target = start()
    target.call("Set", key="large", value=bytes(3 * MIB))
    request = pb.PipelineRequest(operations=[{"get": GET_LARGE}])
    count = sized(200, 2000)
    for _ in range(count):
        client = RudeClient(target)
        stream = client.open("Pipeline")
        client.send(stream, framed(request.SerializeToString()) * 300)
        client.wait(lambda c=client: c.answered)
    assert not serves_large(target)
    target.finish(CAP_MIB + count // 10, f"{count} unread Pipelines")


def hoard_batches_of_48_mib(target):
    request = pb.PipelineRequest(operations=[{"get": GET_LARGE}] * 6)
    clients = [RudeClient(target) for _ in range(30)]
    for client in clients:
        client.send(client.open("Pipeline"), framed(request.SerializeToString()))
    for client in clients:
        client.wait(lambda c=client: c.answered)


def test_unread_batches_of_large_values_share_the_bound(start):
    target = start()
    target.call("Set", key="large", value=bytes(8 * MIB))
    hoard_batches_of_48_mib(target)
    target.finish(
        CAP_MIB + COPIES_MIB * bool(target.wrappers), "30 Pipelines of 48 MiB"
    )


@pytest.mark.parametrize("wrappers", ["wrapped"], indirect=True)
def test_unread_batches_are_bounded_on_both_members_when_forwarded(start):
    members = [start(), start()]
    members[0].call("Set", key="large", value=bytes(8 * MIB))
    asked, owner = sorted(members, key=lambda member: member.call("GetStats").items)
    hoard_batches_of_48_mib(asked)
    asked.finish(CAP_MIB + COPIES_MIB, "30 forwarded Pipelines of 48 MiB")
    owner.finish(CAP_MIB + COPIES_MIB, "their owner")


def test_unread_refusals_of_long_batches_are_bounded_too(start):
    target = start()
    target.call("Set", key="large", value=bytes(MIB))
    request = pb.BatchRequest(operations=[{"get": GET_LARGE}] * 10_000)
    clients = hoard(target, sized(4, 20), 50, "Batch", request)
    assert set(clients[-1].ended.values()) == {EXHAUSTED}
    target.finish(CAP_MIB + 64, f"{len(clients) * 50} unread Batches")


@pytest.mark.parametrize("name", ["Batch", "Pipeline"])
def test_a_change_that_ran_is_reported_while_buffers_are_full(start, name):
    target = start()
    target.call("Set", key="large", value=bytes(60_000))
    target.call("Set", key="count", value=b"0")
    hoard(target, 30, 100)
    operations = [{"get": GET_LARGE}, {"increment": {"key": "count", "delta": 1}}]
    request = pb.BatchRequest(operations=operations * 40)
    call = target.method(name)
    if name == "Batch":
        results = call(request).results
    else:
        (response,) = call(iter([request]))
        results = response.results
    assert {result.error.code for result in results[::2]} == {EXHAUSTED}
    assert [result.increment.value for result in results[1::2]] == [*range(1, 41)]
    with pytest.raises(grpc.RpcError) as refusal:
        target.call("Batch", operations=operations * 5000)
    assert refusal.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert target.call("Get", key="count").value == b"40"
    target.finish(CAP_MIB, f"{name} beside full buffers")


def test_both_ports_draw_on_one_bound(start):
    target = start()
    target.call("Set", key="large", value=bytes(15 * MIB))
    firsts = set()
    for _ in range(sized(40, 500)):
        wire = target.connect(target.text_port)
        wire.sendall(b"get large\r\n" * 10)
        firsts.add(wire.recv(5))
    assert firsts == {b"VALUE", b"SERVE"}
    assert not serves_large(target)
    target.finish(CAP_MIB, "unread memcached replies")


def test_cancelled_calls_give_their_buffers_back(start):
    target = start()
    target.call("Set", key="large", value=bytes(4 * MIB))
    channel = target.new_channel()
    stream = pb.PipelineRequest(
        operations=[{"invalidate_tag": {"tags": ["t"]}}, {"get": GET_LARGE}]
    )
    starts = [
        lambda: target.method("Get", channel).future(GET_LARGE),
        lambda: target.method("Batch", channel).future(stream),
        lambda: target.method("Pipeline", channel)(iter([stream] * 5)),
    ]
    chance = random.Random(SEED)
    deadline = time.monotonic() + float(os.environ.get("DEPCACHE_SOAK_SECONDS", 2))
    cancelled = 0
    for _ in range(sized(100, 1_000_000)):
        calls = [chance.choice(starts)() for _ in range(20)]
        time.sleep(chance.random() / 100)
        cancelled += sum(call.cancel() for call in calls)
        if time.monotonic() > deadline:
            break
    assert cancelled > 0

    def has_room_for_60_mib():
        operations = [{"get": GET_LARGE}] * 15
        return target.call("Batch", operations=operations).results[-1].get.found

    eventually(has_room_for_60_mib)
    target.finish(CAP_MIB + SLACK_MIB, f"{cancelled} cancelled calls")


@pytest.mark.skipif(not FULL, reason="waits 50 seconds for a ping to go unanswered")
def test_a_dead_peer_loses_its_buffers(start):
    target = start()
    target.call("Set", key="large", value=bytes(8 * MIB))
    hoard(target, 1, 100)
    began = time.monotonic()
    assert not serves_large(target)
    while not serves_large(target):
        assert time.monotonic() < began + 90
        time.sleep(0.5)
    target.finish(CAP_MIB, f"dead peer dropped in {time.monotonic() - began:.0f} s")
