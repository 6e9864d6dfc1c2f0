"""How computed values become bytes."""

import dataclasses
import json
import pickle
from typing import Any, Final, Protocol, TypeVar

from ._background import log

T = TypeVar("T")

UNDECODABLE: Final = object()

_JSON_DECODER = json.JSONDecoder()
_JSON_SCALARS = {type(None), bool, int, float, str}


class Codec(Protocol[T]):
    """Turns values into stored bytes and back.

    `encode` should raise for a value that `decode` would not give back as it was.
    The client checks the types, unless the codec has `check_types = False`.
    """

    def encode(self, value: T, /) -> bytes: ...

    def decode(self, data: bytes, /) -> T: ...


def try_decode(codec: Codec[Any], key: str, data: bytes) -> Any:
    """UNDECODABLE, with a warning, if the codec refuses the bytes."""
    try:
        return codec.decode(data)
    except Exception:
        try:
            codec.decode(data)
        except Exception as error:
            log.warning(
                "%r counts as a miss, since it does not decode: %s",
                key,
                type(error).__name__,
            )
            return UNDECODABLE
        # The bytes are good, so it was a signal handler that raised.
        raise


def encode_checked(codec: Codec[T], value: T) -> bytes:
    """Raises TypeError if a hit would have another type than `value`, at any depth."""
    data = codec.encode(value)
    # The package's own codecs check in quicker ways, or store the types themselves.
    ours = type(codec).__module__.startswith(f"{__package__}.")
    if ours or not getattr(codec, "check_types", True):
        return data
    if change := _type_change(value, codec.decode(data)):
        raise TypeError(
            f"{type(codec).__qualname__} would change {change} in this value: "
            "convert it or pass another codec"
        )
    return data


def _type_change(value: Any, decoded: Any) -> str:
    """Looks inside the built-in containers and dataclasses."""
    pairs, seen = [(value, decoded)], {}
    while pairs:
        old, new = pair = pairs.pop()
        kind = type(old)
        if type(new) is not kind:
            return f"the type {kind.__qualname__} to {type(new).__qualname__}"
        if kind in _JSON_SCALARS or (id(old), id(new)) in seen:
            continue
        seen[id(old), id(new)] = pair  # Kept, so that the ids stay theirs.
        if isinstance(old, list | tuple):
            pairs += zip(old, new, strict=False)
        elif isinstance(old, dict | set | frozenset):
            if lost := set(map(type, old)) - set(map(type, new)):
                return f"a key of type {lost.pop().__qualname__}"
            twins = {key: key for key in new}
            for key in filter(twins.__contains__, old):
                pairs.append((key, twins[key]))
                if isinstance(old, dict):
                    pairs.append((old[key], new[key]))
        elif dataclasses.is_dataclass(kind):
            pairs += [
                (getattr(old, field.name, None), getattr(new, field.name, None))
                for field in dataclasses.fields(kind)
                if field.compare
            ]
    return ""


class _Json:
    def encode(self, value: Any, /) -> bytes:
        try:
            text = json.dumps(value, separators=(",", ":"), allow_nan=False)
        except (TypeError, ValueError) as error:
            if type(error) not in (TypeError, ValueError):  # Not json's own.
                raise
            raise TypeError(f"{error}: pass a codec, such as BYTES") from error
        # Otherwise a hit would differ from what the loader returned.
        if (what := _changed_by_json(value)) or json.loads(text) != value:
            raise TypeError(
                f"JSON would change {what or 'a string'} in this value: "
                "convert it or pass a codec"
            )
        return text.encode()

    def decode(self, data: bytes, /) -> Any:
        text = data.decode()
        if text[:1] > " ":
            # Much of the time of json.loads goes to white space, which we never write.
            value, end = _JSON_DECODER.raw_decode(text)
            if end == len(text):
                return value
        return json.loads(text)


def _changed_by_json(value: Any) -> str:
    """Names a part that would come back as another type."""
    parts = [value]
    while parts:
        part = parts.pop()
        kind = type(part)
        if kind is list:
            parts += part
        elif kind is dict:
            for key in part:
                if type(key) is not str:
                    return f"a key of type {type(key).__qualname__}"
            parts += part.values()
        elif kind not in _JSON_SCALARS:
            return f"the type {kind.__qualname__}"
    return ""


class _Bytes:
    def encode(self, value: bytes, /) -> bytes:
        if type(value) is not bytes:
            raise TypeError(f"BYTES stores bytes, got {type(value).__name__}")
        return value

    def decode(self, data: bytes, /) -> bytes:
        return data


class _Text:
    def encode(self, value: str, /) -> bytes:
        if type(value) is not str:
            raise TypeError(f"TEXT stores str, got {type(value).__name__}")
        return value.encode()

    def decode(self, data: bytes, /) -> str:
        return data.decode()


class _Pickle:
    """Unsafe unless all writers are trusted: a stored value can run any code."""

    def encode(self, value: Any, /) -> bytes:
        # Fixed, so that every supported Python reads what any other wrote.
        return pickle.dumps(value, protocol=5)

    def decode(self, data: bytes, /) -> Any:
        return pickle.loads(data)


JSON: Codec[Any] = _Json()
BYTES: Codec[bytes] = _Bytes()
TEXT: Codec[str] = _Text()
PICKLE: Codec[Any] = _Pickle()
