"""What get_or_compute and get_or_compute_many share."""

import logging
from collections.abc import Iterable
from typing import Any, Final, Generic, TypeVar

from google.protobuf.duration_pb2 import Duration
from grpc import StatusCode

from . import _dating, _tracking
from ._background import log
from ._codec import UNDECODABLE, Codec, try_decode
from ._errors import OUTAGES, CacheError
from ._operations import dependencies
from ._options import Seconds, duration, seconds
from ._session import Session
from .v1 import cache_pb2 as pb

T = TypeVar("T")

_MAX_TAG_BYTES: Final = 1024
_AT_ONCE = Duration(nanos=1)


class Filling(Generic[T]):
    """The options of one call, and the steps that are the same for each key."""

    def __init__(
        self,
        session: Session,
        ttl: Seconds | None,
        codec: Codec[T],
        source_age: Seconds | None,
        timeout: Seconds | None,
    ) -> None:
        self.session, self.codec, self.timeout = session, codec, timeout
        self._ttl = None if ttl is None else seconds("ttl", ttl)
        self.source_time = _dating.source_time_of(source_age)
        enclosing = _tracking.enclosing_source_time()
        if enclosing is not None and (
            self.source_time is None or enclosing < self.source_time
        ):
            self.source_time = enclosing

    def decode(self, key: str, read: pb.GetResponse) -> Any:
        """UNDECODABLE for a miss too."""
        return try_decode(self.codec, key, read.value) if read.found else UNDECODABLE

    def set_request(
        self,
        key: str,
        data: bytes,
        tags: Iterable[str],
        token: str,
        fill: _tracking.Fill,
    ) -> pb.SetRequest:
        return pb.SetRequest(
            key=key,
            value=data,
            ttl=duration("ttl", self._ttl),
            tags=dict.fromkeys([*tags, *fill.tags]),
            depends_on=dependencies(fill.versions.copy()),
            fill_token=token,
        )


def removal_of(key: str, read: pb.GetResponse) -> pb.SetRequest:
    """Makes way for a fill, since a hit has no token.

    A Delete could remove the good value that another caller has just stored. This
    rewrites only the version that was read, with no time to live.
    """
    return pb.SetRequest(
        key=key, value=read.value, if_version=read.version, ttl=_AT_ONCE
    )


def excuse_read(what: object, error: CacheError) -> None:
    """Raises the error, unless it is an outage."""
    if error.code not in OUTAGES:
        raise error
    log.info("computing %r without the cache: %s", what, error)


def excuse_store(request: pb.SetRequest, error: CacheError) -> None:
    """Raises the error only for a malformed tag: the caller has its value by now."""
    if error.code == StatusCode.INVALID_ARGUMENT and not all(
        0 < len(tag.encode()) <= _MAX_TAG_BYTES for tag in request.tags
    ):
        raise error
    expected = error.code in (
        StatusCode.UNAVAILABLE,
        StatusCode.DEADLINE_EXCEEDED,
        StatusCode.PERMISSION_DENIED,
    )
    level = logging.INFO if expected else logging.WARNING
    log.log(level, "%r was not stored: %s", request.key, error)
