"""get_or_compute: cache-aside with a fill token, a lease and tracked reads."""

import logging
import random
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Generic, TypeVar

from grpc import StatusCode

from . import _tracking
from ._codec import Codec
from ._errors import CacheError
from ._operations import dependencies
from ._options import Seconds, duration, names
from ._session import Session
from .v1 import cache_pb2 as pb

T = TypeVar("T")

_log = logging.getLogger("depcache")

_OUTAGES = {
    StatusCode.UNAVAILABLE,
    StatusCode.DEADLINE_EXCEEDED,
    StatusCode.RESOURCE_EXHAUSTED,
}
_FIRST_PAUSE_SECONDS = 0.005
_LONGEST_PAUSE_SECONDS = 0.2
# Long enough for a release to leave before a failing program exits.
_RELEASE_WAIT_SECONDS = 0.25


class Computation(Generic[T]):
    """One call of get_or_compute."""

    def __init__(
        self,
        session: Session,
        key: str,
        loader: Callable[[], Awaitable[T]],
        tags: Iterable[str],
        ttl: Seconds | None,
        max_staleness: Seconds | None,
        codec: Codec[T],
        timeout: Seconds | None,
    ) -> None:
        self._session = session
        self._key = key
        self._loader = loader
        self._codec = codec
        self._timeout = timeout
        self._get = pb.GetRequest(
            key=key,
            max_staleness=duration("max_staleness", max_staleness),
            lease=duration("lease", session.lease),
        )
        self._set = pb.SetRequest(
            key=key, tags=names("tags", tags), ttl=duration("ttl", ttl)
        )
        # Stays None unless the value returned is the cache's fresh one.
        self._version: int | None = None

    async def run(self) -> T:
        _tracking.check_not_computing(self._session, self._key)
        try:
            read = await self._read()
            if read is None or not read.found or read.lease_granted:
                return await self._fill(read)
            value = self._codec.decode(read.value)
            if not read.stale:
                self._version = read.version
            return value
        finally:
            _tracking.record(self._session, self._key, self._version)

    async def _read(self) -> pb.GetResponse | None:
        """Waits a bounded time for a value or the lease. None in an outage."""
        give_up = time.monotonic() + self._session.max_wait
        pause = _FIRST_PAUSE_SECONDS
        while True:
            try:
                read = await self._session.call(
                    self._get, pb.GetResponse, self._timeout
                )
            except CacheError as error:
                if error.code not in _OUTAGES:
                    raise
                _log.info("computing %r without the cache: %s", self._key, error)
                return None
            left = give_up - time.monotonic()
            if read.found or read.lease_granted or left <= 0:
                return read
            if pause == _FIRST_PAUSE_SECONDS and await self._is_read_only(read):
                return read
            await self._session.runtime.sleep(
                min(left, random.uniform(pause / 2, pause))
            )
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    async def _is_read_only(self, read: pb.GetResponse) -> bool:
        """A read-only token is never granted a lease, so it must not wait for one.

        Get does not say why it granted none. Releasing a lease that one does
        not hold changes nothing, and is denied only to such a token.
        """
        if not self._session.connection.has_token:
            return False
        request = pb.ReleaseLeaseRequest(key=self._key, fill_token=read.fill_token)
        try:
            await self._session.call(request, pb.ReleaseLeaseResponse, self._timeout)
        except CacheError as error:
            return error.code == StatusCode.PERMISSION_DENIED
        return False

    async def _fill(self, read: pb.GetResponse | None) -> T:
        # A Set that is answered ends the lease, stored or not.
        answered = False
        try:
            with _tracking.filling(self._session, self._key) as fill:
                value = await self._loader()
            # Even in an outage, so that a bad value fails the same way always.
            self._set.value = self._codec.encode(value)
            if read is not None and fill.storable:
                self._set.fill_token = read.fill_token
                self._set.depends_on.extend(dependencies(fill.versions))
                answered = await self._store()
            return value
        finally:
            if read is not None and read.lease_granted and not answered:
                release = self._session.start_release(self._key, read.fill_token)
                if release is not None:
                    await self._session.runtime.wait(release, _RELEASE_WAIT_SECONDS)

    async def _store(self) -> bool:
        try:
            response = await self._session.call(
                self._set, pb.SetResponse, self._timeout
            )
        except CacheError as error:
            if error.code == StatusCode.FAILED_PRECONDITION:
                _log.warning("%r was not stored: %s", self._key, error)
            elif error.code in _OUTAGES or error.code == StatusCode.PERMISSION_DENIED:
                _log.info("%r was not stored: %s", self._key, error)
            else:
                raise
            return False
        if response.outcome == pb.SET_OUTCOME_STORED:
            self._version = response.version
        return True
