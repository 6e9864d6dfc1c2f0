"""Makes Django's objects fit for a key."""

import hashlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from django.db.models import Model, QuerySet
from django.utils.safestring import SafeString

from .._codec import PICKLE


@dataclass
class _Pickled:
    digest: str


def describable(value: Any) -> Any:
    """A model instance stands for all that it has loaded, and not just for its row.

    That was read before the call, so an old copy must not share a key with a new one.
    """
    if isinstance(value, Model | SafeString) or _is_anonymous_user(value):
        return _Pickled(hashlib.sha256(PICKLE.encode(value)).hexdigest())
    if type(value) in (list, tuple):
        return type(value)(map(describable, value))
    if type(value) is dict:
        return {key: describable(item) for key, item in value.items()}
    return value


def models_in(value: Any) -> Iterator[type[Model]]:
    """The classes of the model instances and QuerySets in an argument."""
    if isinstance(value, Model):
        yield value.__class__
    elif isinstance(value, QuerySet):
        yield value.model
    elif type(value) in (list, tuple, set, frozenset, dict):
        for item in value.values() if type(value) is dict else value:
            yield from models_in(item)


def _is_anonymous_user(value: Any) -> bool:
    # Its module cannot be imported unless its app is installed.
    auth = sys.modules.get("django.contrib.auth.models")
    return isinstance(value, getattr(auth, "AnonymousUser", ()))
