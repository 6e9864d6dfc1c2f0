from datetime import timedelta

import pytest
from grpc import StatusCode

from depcache import AsyncClient, CacheError, Client, proto


def test_both_clients_offer_every_rpc():
    service = proto.DESCRIPTOR.services_by_name["CacheService"]
    rpcs = {method.name.lower() for method in service.methods} - {"pipeline", "hold"}
    for client in (Client, AsyncClient):
        assert rpcs <= {name.replace("_", "") for name in dir(client)}


def test_an_item_goes_through_its_life(cache):
    stored = cache.set("n", b"1", flags=7, ttl=timedelta(hours=1))
    read = cache.get("n")
    assert (read.value, read.flags, read.version) == (b"1", 7, stored.version)
    assert (
        cache.set("n", b"", mode=proto.SET_MODE_ADD).outcome == proto.SET_OUTCOME_EXISTS
    )
    assert cache.increment("n", -1) == 0
    assert cache.inspect("n").HasField("time_left")
    assert cache.touch("n", None)
    assert not cache.inspect("n").HasField("time_left")
    assert [read.found for read in cache.batch_get(["n", "x"])] == [True, False]
    assert cache.delete("n")
    assert cache.increment("n") is None
    assert cache.get_stats().misses == 1


def test_invalidations_reach_dependents(cache):
    for key in ("a", "b", "ns:c", "d"):
        cache.set(key, b"")
    cache.add_tag("a", ["t"])
    cache.add_dependency("b", ["a"])
    assert cache.invalidate_tag("t") == cache.get_versions(["t"]).tag_versions
    cache.invalidate_namespace("ns")
    assert [r.found for r in cache.batch_get(["b", "ns:c", "d"])] == [
        False,
        False,
        True,
    ]
    cache.flush()
    assert not cache.get("d").found


def test_a_batch_runs_in_order_and_a_dimension_lists_it(cache):
    sets = [proto.Operation(set={"key": key}) for key in ("a.x", "", "a.y")]
    assert [r.WhichOneof("kind") for r in cache.batch(sets)] == ["set", "error", "set"]
    assert cache.query_dimension(first="a").matches == ["x", "y"]


def test_a_lease_can_be_released(cache):
    assert cache.release_lease("k", cache.get("k", lease=60).fill_token)


def test_a_tiny_ttl_is_not_taken_for_none(cache):
    cache.set("k", b"", ttl=1e-12)
    assert not cache.get("k").found


def test_mistakes_are_named(cache):
    with pytest.raises(TypeError, match="tags must be a list"):
        cache.set("k", b"", tags="user:1")
    with pytest.raises(TypeError, match="value must be bytes"):
        cache.set("k", "text")
    with pytest.raises(ValueError, match="ttl"):
        cache.set("k", b"", ttl=-1)
    with pytest.raises(CacheError, match="key") as raised:
        cache.get("")
    assert raised.value.code == StatusCode.INVALID_ARGUMENT
    cache.close()
    with pytest.raises(RuntimeError, match="closed"):
        cache.get("k")
