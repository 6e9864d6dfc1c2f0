"""ListKeys, Watch and GetTop see the whole cluster from any member."""

import contextlib
import queue
import threading
from concurrent import futures

import grpc
import pytest
from server_fixtures import eventually
from steps import KEYS, store, values

from depcache import proto


def list_keys(node, **fields):
    keys, token = [], ""
    while True:
        page = node.call("ListKeys", proto.ListKeysRequest(page_token=token, **fields))
        keys += [each.key for each in page.keys]
        if not (token := page.next_page_token):
            return sorted(keys)


@contextlib.contextmanager
def watching(node):
    """Gives a queue of the invalidations, and then of the stream's error."""
    events = queue.Queue()
    with grpc.insecure_channel(node.address) as channel:
        stream = channel.unary_stream(
            "/depcache.v1.CacheService/Watch",
            response_deserializer=proto.WatchResponse.FromString,
        )(b"")
        assert next(stream) == proto.WatchResponse()

        def read():
            try:
                for response in stream:
                    for each in response.invalidations:
                        events.put(each)
            except grpc.RpcError as error:
                events.put(error)

        threading.Thread(target=read, daemon=True).start()
        yield events


def test_each_key_is_listed_once_unless_a_remote_ancestor_has_died(three):
    store(three[0])
    for key in KEYS[1:50]:
        three[0].client.add_dependency(key, KEYS[:1])
    for node in three:
        assert list_keys(node, prefix="k", page_size=40) == sorted(KEYS)
    three[1].client.delete(KEYS[0])
    assert list_keys(three[2], prefix="k") == sorted(KEYS[50:])


def test_top_merges_the_members(three):
    three[0].call("GetTop", proto.GetTopRequest())
    for size in range(1, 13):
        three[1].client.set(f"s{size}", b"v" * size)
        values(three[2], [f"s{size}"] * 5 * size)
    three[1].client.invalidate_tag("t")
    top = three[0].call("GetTop", proto.GetTopRequest(limit=5))
    greatest = [f"s{size}" for size in range(12, 7, -1)]
    assert [each.key for each in top.largest] == greatest
    assert [each.name for each in top.hottest][:2] == greatest[:2]
    assert [each.name for each in top.invalidated] == ["t"]
    assert top.examined == 1


def test_watch_waits_for_every_member_and_ends_with_its_own(rig):
    first, second, frozen = rig.form(3, "--cluster-lease", "10s")
    with watching(first) as events, futures.ThreadPoolExecutor(1) as pool:
        frozen.freeze()
        call = pool.submit(second.client.invalidate_tag, "t", grace=7)
        with pytest.raises(queue.Empty):
            events.get(timeout=1)
        frozen.thaw()
        event = events.get(timeout=20)
        assert (event.name, event.grace.seconds) == ("t", 7)
        assert [event.version] == list(call.result())

        token = first.call("ListKeys", proto.ListKeysRequest()).next_page_token
        frozen.freeze()
        pool.submit(second.client.invalidate_tag, "held back")
        first.stop()
        frozen.thaw()
        assert events.get(timeout=20).code() == grpc.StatusCode.UNAVAILABLE
    rig.settle([second, frozen])
    with pytest.raises(grpc.RpcError) as error:
        second.call("ListKeys", proto.ListKeysRequest(page_token=token))
    assert error.value.code() == grpc.StatusCode.FAILED_PRECONDITION


def test_watch_goes_on_when_a_joiner_raises_all_versions(rig):
    member, joiner = rig.form(2)
    joiner.stop()
    as_member = joiner.command
    joiner.command = [*as_member, "--etcd", "off"]
    joiner.start()
    eventually(lambda: joiner.log.read_text().count("listening on") == 2)
    joiner.client.get_stats()
    (alone,) = joiner.client.invalidate_tag("t")
    joiner.stop()
    joiner.command = as_member
    with watching(member) as events:
        (before,) = member.client.invalidate_tag("t")
        joiner.start()
        rig.settle()
        (after,) = joiner.client.invalidate_tag("t")
        assert before < alone < after
        assert [events.get(timeout=20).version for _ in range(2)] == [before, after]


def test_watch_ends_when_its_member_stops_serving(rig):
    (node,) = rig.form(1, "--cluster-lease", "2s", linked=True)
    with watching(node) as events:
        node.to_etcd[0].cut()
        assert events.get(timeout=20).code() == grpc.StatusCode.UNAVAILABLE
