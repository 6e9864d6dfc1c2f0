"""Makes Django's objects fit for a key."""

import hashlib
from dataclasses import dataclass
from typing import Any

from django.db.models import Model
from django.utils.safestring import SafeString

from .._codec import PICKLE


@dataclass
class _Pickled:
    digest: str


def describable(value: Any) -> Any:
    """A model instance stands for all that it has loaded, and not just for its row.

    That was read before the call, so an old copy must not share a key with a new one.
    """
    if isinstance(value, Model | SafeString):
        return _Pickled(hashlib.sha256(PICKLE.encode(value)).hexdigest())
    if type(value) in (list, tuple):
        return type(value)(map(describable, value))
    if type(value) is dict:
        return {key: describable(item) for key, item in value.items()}
    return value
