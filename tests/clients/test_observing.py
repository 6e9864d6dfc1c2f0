"""ListKeys, Watch and GetTop."""

import pytest
from server_fixtures import eventually

pytestmark = pytest.mark.new_server


def list_all(client, **filters):
    page = client.list_keys(**filters)
    keys = page["keys"]
    while token := page["next_page_token"]:
        page = client.list_keys(page_token=token, **filters)
        keys += page["keys"]
    return sorted(keys, key=lambda listed: listed["key"])


def test_live_keys_are_listed_by_prefix_and_tag(client, witness, n):
    keys = n.many(8)
    for key in keys:
        witness.set(key, b"value", tags=[n.t] if key in keys[:2] else [])
    witness.touch(keys[0], 600)
    witness.delete(keys.pop())
    listed = list_all(client, prefix=n.prefix, page_size=2)
    assert [each["key"] for each in listed] == keys
    brief, lasting = list_all(client, tag=n.t, details=True)
    assert lasting == {"key": keys[1], "size": 5, "time_left_ms": 0}
    assert 500_000 < brief["time_left_ms"] <= 600_000
    assert client.start("list_keys", page_token="junk").code() == "INVALID_ARGUMENT"


def test_the_top_has_the_hottest_and_largest_keys_and_busiest_tag(new_client, server):
    client = new_client(server.address)
    client.set(key="large", value="x", repeat=5000)
    client.set(key="hot", value="x")

    def is_noticed():
        client.batch_get(keys=["hot"] * 200)
        client.invalidate_tag(tags=["busy"])
        top = client.get_top(limit=1)
        return top == {
            "hottest": ["hot"],
            "largest": ["large"],
            "invalidated": ["busy"],
        }

    eventually(is_noticed)


def begin_watch(client, **options):
    watch = client.start("watch", **options)
    assert reports(watch, 1) == [("watching",)]
    return watch


def reports(watch, count):
    """Waits for that many, and gives the values of each but the id."""
    assert watch.driver.wait(lambda: len(watch.events) >= count), watch
    fields = ["event", "kind", "name", "version", "grace_ms"]
    return [tuple(event[f] for f in fields if f in event) for event in watch.events]


def test_a_watch_reports_the_invalidations_of_its_prefix(new_client, server, cache):
    client = new_client(server.address)
    watch = begin_watch(client, prefix="shop")
    [tag] = cache.invalidate_tag("shop-tag")
    cache.invalidate_tag("other")
    [space] = cache.invalidate_namespace("shop", grace=5)
    cache.flush()
    _, *named, flush = reports(watch, 4)
    assert named == [
        ("invalidation", "TAG", "shop-tag", str(tag), 0),
        ("invalidation", "NAMESPACE", "shop", str(space), 5000),
    ]
    assert flush[:3] == ("invalidation", "FLUSH", "")
    client.unwatch(watch=watch.id)
    assert watch.result() is None
    assert not client.get(key="k")["found"]


def test_a_watch_begins_again_and_says_that_it_missed_some(client, relay, witness, n):
    watch = begin_watch(client, prefix=n.prefix)
    relay.cut()
    witness.invalidate_tag(n.unseen)
    relay.heal()
    assert reports(watch, 2)[1:] == [("missed",)]
    [version] = witness.invalidate_tag(n.seen)
    assert reports(watch, 3)[2:] == [("invalidation", "TAG", n.seen, str(version), 0)]


def test_a_quiet_watch_outlasts_the_timeout_and_ends_with_its_client(
    new_client, witness, n
):
    client = new_client(timeout_ms=1000)
    watch = begin_watch(client, prefix=n.prefix)
    assert not client.driver.wait(lambda: watch.reply or watch.events[1:], 1.3)
    witness.invalidate_tag(n.t)
    assert reports(watch, 2)[1][:3] == ("invalidation", "TAG", n.t)
    client.close()
    assert client.driver.wait(lambda: watch.reply)


def test_a_watch_that_is_refused_ends_with_the_error(
    new_client, start_server, tmp_path
):
    (tmp_path / "tokens").write_text("read-only secret\n")
    server = start_server("--token-file", tmp_path / "tokens")
    client = new_client(server.address, token="wrong")
    assert client.start("watch").code() == "UNAUTHENTICATED"
