"""Keys and tags for the calls of a cached function."""

import dataclasses
import hashlib
import inspect
import json
from collections.abc import Callable, Iterable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from typing import Any, ParamSpec
from uuid import UUID

from ._options import names

P = ParamSpec("P")

Tags = Iterable[str] | Callable[..., Iterable[str]]

# Types whose repr is the same in every process and tells all values apart.
_SCALARS = {type(None), bool, int, float, str, bytes, Decimal, UUID, date, timedelta}


class CallNames:
    """Names the calls of one function."""

    def __init__(
        self,
        function: Callable[..., Any],
        name: str | None,
        key: Callable[..., str] | None,
        tags: Tags,
    ) -> None:
        if name is not None and key is not None:
            raise ValueError("give name or key, not both")
        self._key = key
        self._tags = tags if callable(tags) else names("tags", tags)
        self._signature = inspect.signature(function)
        self._name = name if name or key else _name_of(function)

    def key(self, /, *args: Any, **kwargs: Any) -> str:
        if self._key is not None:
            return self._key(*args, **kwargs)
        bound = self._signature.bind(*args, **kwargs)
        bound.apply_defaults()
        text = json.dumps(_describe(dict(bound.arguments)))
        return f"{self._name}:{hashlib.sha256(text.encode()).hexdigest()}"

    def tags(self, /, *args: Any, **kwargs: Any) -> Iterable[str]:
        return self._tags(*args, **kwargs) if callable(self._tags) else self._tags

    def attach(self, wrapper: Callable[..., Any]) -> None:
        vars(wrapper)["_depcache_names"] = self


def key_of(function: Callable[P, object], /, *args: P.args, **kwargs: P.kwargs) -> str:
    """The key under which a `cached` function stores the result of this call."""
    call_names = getattr(function, "_depcache_names", None)
    if not isinstance(call_names, CallNames):
        raise TypeError(f"{function!r} is not decorated with cached()")
    if inspect.ismethod(function):
        return call_names.key(function.__self__, *args, **kwargs)
    return call_names.key(*args, **kwargs)


def _name_of(function: Callable[..., Any]) -> str:
    if not inspect.isfunction(function) or "<" in function.__qualname__:
        raise ValueError(
            f"{function!r} has no name of its own, as a top-level function has: "
            "pass name or key"
        )
    # A period would make every key a two-dimensional one, which costs memory.
    return f"{function.__module__}#{function.__qualname__}".replace(".", "/")


def _describe(value: Any) -> list[Any]:
    """A tree that differs whenever the value or any type in it does."""
    kind = type(value)
    parts: Any
    if kind in _SCALARS:
        parts = repr(value)
    elif kind in (datetime, time):
        parts = [value.isoformat(), value.tzname(), str(value.tzinfo)]
    elif isinstance(value, Enum):
        parts = [value.name] if value.name else _describe(value.value)
    elif kind in (list, tuple):
        parts = [_describe(item) for item in value]
    elif kind in (set, frozenset):
        parts = sorted(map(_describe, value), key=json.dumps)
    elif kind is dict:
        parts = sorted(map(_describe, value.items()), key=json.dumps)
    elif "__dataclass_fields__" in vars(kind):
        fields = dataclasses.fields(value)
        parts = _describe({f.name: getattr(value, f.name) for f in fields})
    else:
        raise TypeError(
            f"cannot make a key from an argument of type {kind.__qualname__}: "
            "pass key to cached()"
        )
    return [kind.__module__, kind.__qualname__, parts]
