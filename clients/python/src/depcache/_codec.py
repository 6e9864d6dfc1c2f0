"""How computed values become bytes."""

import json
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Codec(Protocol[T]):
    """Turns values into stored bytes and back."""

    def encode(self, value: T, /) -> bytes: ...

    def decode(self, data: bytes, /) -> T: ...


class _Json:
    def encode(self, value: Any, /) -> bytes:
        try:
            text = json.dumps(value, separators=(",", ":"), allow_nan=False)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{error}: pass a codec, such as BYTES") from error
        # Otherwise a hit would differ from what the loader returned.
        if json.loads(text) != value:
            raise TypeError(
                "JSON would change this value (it has no tuples, and only "
                "strings as keys): convert it or pass a codec"
            )
        return text.encode()

    def decode(self, data: bytes, /) -> Any:
        return json.loads(data)


class _Bytes:
    def encode(self, value: bytes, /) -> bytes:
        if not isinstance(value, bytes):
            raise TypeError(f"BYTES stores bytes, got {type(value).__name__}")
        return value

    def decode(self, data: bytes, /) -> bytes:
        return data


class _Text:
    def encode(self, value: str, /) -> bytes:
        if not isinstance(value, str):
            raise TypeError(f"TEXT stores str, got {type(value).__name__}")
        return value.encode()

    def decode(self, data: bytes, /) -> str:
        return data.decode()


JSON: Codec[Any] = _Json()
BYTES: Codec[bytes] = _Bytes()
TEXT: Codec[str] = _Text()
