"""Keys and tags for the calls of a cached function."""

import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from json.encoder import encode_basestring_ascii as _quote
from types import FunctionType
from typing import Any, ParamSpec
from uuid import UUID

from ._options import Tags, names

P = ParamSpec("P")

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
        self._signature = _signature_of(function)
        parameters = self._signature.parameters.values()
        # If all are given by position, binding them is only a matter of order.
        plain = all(p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
        self._plain_count = len(parameters) if plain else -1
        # What _describe_fields gives for the arguments, with the values left open.
        labels = [_describe(parameter.name) for parameter in parameters]
        self._slots = sorted(range(len(labels)), key=labels.__getitem__)
        self._template = _node(
            dict, _list(_node(tuple, _list([label, "%s"])) for label in sorted(labels))
        )
        self._name = name if name or key else _name_of(function)

    def key(self, /, *args: Any, **kwargs: Any) -> str:
        if self._key is not None:
            return self._key(*args, **kwargs)
        if kwargs or len(args) != self._plain_count:
            bound = self._signature.bind(*args, **kwargs)
            bound.apply_defaults()
            args = tuple(bound.arguments.values())
        text = self._template % tuple([_describe(args[i]) for i in self._slots])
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


def _signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """What it really takes. A wrapper may claim the signature of what it wraps."""
    if inspect.ismethod(function):
        whole = _signature_of(function.__func__)
        parameters = list(whole.parameters.values())
        if parameters and parameters[0].kind != inspect.Parameter.VAR_POSITIONAL:
            del parameters[0]
        return whole.replace(parameters=parameters)
    if inspect.isfunction(function):
        bare = FunctionType(
            function.__code__, {}, None, function.__defaults__, function.__closure__
        )
        bare.__kwdefaults__ = function.__kwdefaults__
        return inspect.signature(bare)
    inner = function.func if isinstance(function, functools.partial) else function
    if hasattr(inner, "__wrapped__"):
        return inspect.signature(lambda *args, **kwargs: None)
    return inspect.signature(function, follow_wrapped=False)


def _node(kind: type, parts: str) -> str:
    return f"[{_quote(kind.__module__)}, {_quote(kind.__qualname__)}, {parts}]"


_SCALAR_TEMPLATES = {kind: _node(kind, "%s") for kind in _SCALARS}


def _list(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def _describe_fields(fields: Mapping[str, Any]) -> str:
    """For names whose order the function cannot see."""
    return _node(dict, _list(sorted(map(_describe, fields.items()))))


def _describe(value: Any) -> str:
    """JSON that differs whenever the value or any type in it does.

    Stored keys are digests of this text, so changing it makes caches cold.
    """
    kind = type(value)
    if template := _SCALAR_TEMPLATES.get(kind):
        return template % _quote(repr(value))
    if kind in (datetime, time):
        fold = [value.fold] if value.fold else []
        parts = json.dumps(
            [value.isoformat(), value.tzname(), str(value.tzinfo), *fold]
        )
    elif isinstance(value, Enum):
        parts = json.dumps([value.name]) if value.name else _describe(value.value)
    elif kind in (list, tuple):
        parts = _list(map(_describe, value))
    elif kind in (set, frozenset):
        parts = _list(sorted(map(_describe, value)))
    elif kind is dict:
        parts = _list(map(_describe, value.items()))
    elif "__dataclass_fields__" in vars(kind):
        fields = dataclasses.fields(value)
        parts = _describe_fields({f.name: getattr(value, f.name) for f in fields})
    else:
        raise TypeError(
            f"cannot make a key from an argument of type {kind.__qualname__}: "
            "pass key to cached()"
        )
    return _node(kind, parts)
