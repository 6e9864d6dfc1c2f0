import asyncio
import functools
import inspect
from dataclasses import dataclass
from datetime import date, datetime, time, timezone
from decimal import Decimal
from http import HTTPStatus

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
    assert key_of(cached, {1, 9}) == key_of(cached, {9, 1})
    assert key_of(cached, time(1)) != key_of(cached, time(1, fold=1))


def test_the_order_of_a_dict_or_of_keywords_counts(cache):
    order_by = cache.cached(name="order_by")(lambda fields: list(fields))
    assert order_by({"name": 1, "age": -1}) == ["name", "age"]
    assert order_by({"age": -1, "name": 1}) == ["age", "name"]
    keywords = cache.cached(name="keywords")(lambda **fields: list(fields))
    assert (keywords(a=1, b=1), keywords(b=1, a=1)) == (["a", "b"], ["b", "a"])


@pytest.mark.parametrize("claims", [False, True], ids=["wraps", "__signature__"])
def test_a_wrappers_arguments_are_not_bound_to_what_it_wraps(cache, claims):
    def page(db, number=1, size=10):
        return [number, size]

    @functools.wraps(page)
    def with_db(*args, **kwargs):
        return page("db", *args, **kwargs)

    if claims:
        with_db.__signature__ = inspect.signature(page)
    for name, function in [("plain", with_db), ("memo", functools.cache(with_db))]:
        cached = cache.cached(name=name)(function)
        assert (cached(2, size=10), cached(2, 1)) == ([2, 10], [2, 1])


def test_the_keys_of_the_first_release_stay_the_same(cache):
    f = cache.cached(name="f")(lambda b, a=2, *rest, ab=None, **more: 0)
    g = cache.cached(name="f")(lambda user, _id, user2: 0)
    many = [1.5, b"x"], {2, 10}, (None, True), Decimal("1.0")
    assert [
        key_of(f, "é'%s"),
        key_of(f, *many, ab={"a": 1}, z=HTTPStatus.OK),
        key_of(g, datetime(2020, 1, 2, tzinfo=timezone.utc), date(2020, 1, 2), 7),
    ] == [
        "f:60dd1fc791f613caa583477a65c4ce284ee7b2a39f820cb754efb6711909625d",
        "f:29b805d63d03db3ba9988fe2fdaf8378dee6ea266073f1cd88d96fbd1e4887cf",
        "f:7056dd02e5afde2ff7b80af2e750953a304c39453bac59ab2df157a131085d9f",
    ]


def test_what_could_collide_is_refused(cache):
    with pytest.raises(TypeError, match="type object"):
        cache.cached()(add)(object())
    with pytest.raises(ValueError, match="pass name or key"):
        cache.cached()(lambda: 1)
    with pytest.raises(TypeError, match="AsyncClient"):
        cache.cached()(asyncio.sleep)
