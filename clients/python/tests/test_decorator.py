import asyncio
from dataclasses import dataclass
from datetime import date, datetime

import pytest

from depcache import Client, key_of


@dataclass
class Point:
    x: int


def add(a, b=2):
    return [a, b]


def test_a_function_runs_once_until_its_tag_is_invalidated(cache):
    runs = []

    @cache.cached(name="double", tags=lambda n: [f"n:{n}"])
    def double(n):
        runs.append(n)
        return 2 * n

    assert [double(1), double(n=1), double(2)] == [2, 2, 4]
    cache.invalidate_tag("n:1")
    assert [double(1), double(2)] == [2, 4]
    assert runs == [1, 2, 1]
    assert cache.get(key_of(double, 2)).value == b"4"


def test_an_async_function_is_cached_under_its_own_key(cache, aio):
    @aio.cached(key=lambda n: f"double:{n}")
    async def double(n):
        return 2 * n

    assert asyncio.run(double(2)) == 4
    assert cache.get("double:2").value == b"4"


def test_only_equal_calls_share_a_key(server):
    cached = Client(server.address).cached()(add)
    values = [1, 1.0, True, "1", b"1", None, "None", [1], (1,), {1}, {1: 1}, {"1": 1}]
    values += [["a", "b"], ["a,b"], [["a"], "b"], Point(1), {"x": 1}, "\ud800"]
    values += [date(2020, 1, 1), datetime(2020, 1, 1)]
    assert len({key_of(cached, value) for value in values}) == len(values)
    assert key_of(cached, 1) == key_of(cached, b=2, a=1)
    assert key_of(cached, {1: 1, 2: 2}) == key_of(cached, {2: 2, 1: 1})


def test_what_could_collide_is_refused(cache):
    with pytest.raises(TypeError, match="type object"):
        cache.cached()(add)(object())
    with pytest.raises(ValueError, match="pass name or key"):
        cache.cached()(lambda: 1)
    with pytest.raises(TypeError, match="AsyncClient"):
        cache.cached()(asyncio.sleep)
