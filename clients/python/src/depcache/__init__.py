"""Client for depcache, a cache server that knows what its entries depend on."""

from ._client import AsyncClient, Client
from ._codec import BYTES, JSON, PICKLE, TEXT, Codec
from ._decorator import key_of
from ._errors import CacheError, RecursiveFillError
from ._groups import SUPPLIED, CompositeKey, Group, KeySpec
from ._key_ring import AsyncKeyRing, KeyRing
from ._near.copies import NearStats
from ._options import Tls
from ._tracking import add_tags, untracked
from ._watch import AsyncWatch, Watch
from .v1 import cache_pb2 as proto

__all__ = [
    "BYTES",
    "JSON",
    "PICKLE",
    "SUPPLIED",
    "TEXT",
    "AsyncClient",
    "AsyncKeyRing",
    "AsyncWatch",
    "CacheError",
    "Client",
    "Codec",
    "CompositeKey",
    "Group",
    "KeyRing",
    "KeySpec",
    "NearStats",
    "RecursiveFillError",
    "Tls",
    "Watch",
    "add_tags",
    "key_of",
    "proto",
    "untracked",
]
