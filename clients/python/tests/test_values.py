"""Codecs, and what happens to values that do not fit them or the server."""

import collections
import dataclasses
import enum
import json
import pickle
import time

import pytest
from server_fixtures import eventually

from depcache import BYTES, JSON, PICKLE, TEXT, CacheError, add_tags


class Colour(str, enum.Enum):
    RED = "red"


class Level(enum.IntEnum):
    LOW = 1


class Blob(bytes):
    pass


@dataclasses.dataclass
class Box:
    content: object


class OwnJson:
    def encode(self, value):
        return json.dumps(value).encode()

    decode = staticmethod(json.loads)


class Boxes(OwnJson):
    def encode(self, value):
        return super().encode(value.content)

    def decode(self, data):
        return Box(super().decode(data))


class OwnPickle:
    encode, decode = staticmethod(pickle.dumps), staticmethod(pickle.loads)


@pytest.mark.parametrize(
    ("codec", "value"),
    [
        (JSON, Colour.RED),
        (JSON, {"deep": [[Level.LOW]]}),
        (JSON, {Colour.RED: 1}),
        (JSON, [collections.OrderedDict(a=1)]),
        (JSON, [(1,)]),
        (TEXT, Colour.RED),
        (BYTES, Blob()),
        (OwnJson(), Colour.RED),
        (OwnJson(), {"deep": [[(1,)]]}),
        (OwnJson(), {"1": 1, 2: 2}),
        (OwnJson(), {Colour.RED: 1, "plain": 2}),
        (Boxes(), Box([Level.LOW])),
    ],
)
def test_a_value_whose_hit_would_have_another_type_is_refused(cache, codec, value):
    with pytest.raises(TypeError):
        cache.get_or_compute("k", lambda: value, codec=codec)
    with pytest.raises(TypeError):
        cache.get_or_compute_many(["k"], lambda _: {"k": value}, codec=codec)
    assert not cache.get("k").found


def test_a_codec_of_ones_own_may_store_whatever_keeps_its_types(cache):
    value = [float("nan"), {Blob(b"a"): Box({(1, Level.LOW)})}, {object(): 1}]
    value.append(value)
    assert cache.get_or_compute("k", lambda: value, codec=OwnPickle()) is value
    assert cache.get("k").found


def test_a_codec_may_turn_the_check_of_types_off(cache):
    codec = OwnJson()
    codec.check_types = False
    assert cache.get_or_compute("k", lambda: (1,), codec=codec) == (1,)
    assert cache.get_or_compute("k", tuple, codec=codec) == [1]


def test_pickle_keeps_types(cache):
    value = {1: (Colour.RED, {Level.LOW})}
    cache.get_or_compute("k", lambda: value, codec=PICKLE)
    assert repr(cache.get_or_compute("k", dict, codec=PICKLE)) == repr(value)


def test_bytes_from_another_writer_are_replaced(cache, caplog):
    cache.set("k", b"hello")
    assert cache.get_or_compute("k", lambda: 1) == 1
    assert cache.get_or_compute("k", lambda: 2) == 1
    assert "'k' counts as a miss" in caplog.text


def test_stale_bytes_that_do_not_decode_are_not_served(cache):
    cache.set("k", b"hello", tags=["t"])
    cache.invalidate_tag("t", grace=60)
    cache.get("k", lease=0.2)
    assert cache.get_or_compute("k", lambda: 1, max_staleness=60) == 1


def test_a_value_of_17_mib_is_returned_but_a_malformed_tag_is_raised(cache, caplog):
    value = bytes(17 << 20)
    assert cache.get_or_compute("k", lambda: value, codec=BYTES) is value
    assert "'k' was not stored" in caplog.text
    with pytest.raises(CacheError, match="tag"):
        cache.get_or_compute("k", lambda: 1, tags=[""])


def test_get_value_gives_the_value_or_the_default(cache):
    cache.set("empty", b"")
    cache.set("json", b"[1]")
    assert cache.get_value("absent") is None
    assert cache.get_value("absent", 7) == 7
    assert cache.get_value("empty", 7) == b""
    assert cache.get_value("json", codec=JSON) == [1]
    assert cache.get_value("empty", 7, codec=JSON) == 7


def test_names_may_come_one_by_one_or_in_lists(cache):
    assert len(cache.invalidate_tag(["a", "b"], "c", {"d"})) == 4
    assert len(cache.invalidate_namespace(name for name in "ab")) == 2
    cache.get_or_compute("k", lambda: add_tags("a", ["b", "c"]))
    assert cache.inspect("k").tags == ["a", "b", "c"]
    with pytest.raises(RuntimeError, match="while a loader runs"):
        add_tags("a")


def test_many_values_may_have_their_own_tags_and_pass_the_limit_of_a_request(cache):
    keys = [f"k{i}" for i in range(10_001)]
    values = cache.get_or_compute_many(
        keys, lambda missing: {key: key for key in missing}, lambda key: [f"of {key}"]
    )
    assert list(values.values()) == keys
    cache.invalidate_tag("of k7")
    again = cache.get_or_compute_many(keys, dict.fromkeys)
    assert again == {**values, "k7": None}


@pytest.mark.parametrize("own", [None, 0], ids=["with none", "with a younger one"])
def test_loaders_inside_a_loader_inherit_its_source_age(cache, own):
    @cache.cached(name="page", source_age=lambda: 1)
    def page(row):
        return cache.get_or_compute(row, lambda: "old", tags=[row], source_age=own)

    def is_stored(row):
        assert page(row) == "old"
        return cache.get(row).found

    # A server refuses all such fills until it is that old.
    eventually(lambda: is_stored("untouched"))
    cache.invalidate_tag("written")
    time.sleep(0.2)
    assert not is_stored("written")
