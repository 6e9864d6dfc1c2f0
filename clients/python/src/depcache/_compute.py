"""get_or_compute: cache-aside with a fill token, a lease and tracked reads."""

import contextlib
import random
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, Generic, TypeVar

from google.protobuf.message import Message
from grpc import StatusCode

from . import _dating, _tracking
from ._codec import UNDECODABLE, Codec, encode_checked, try_decode
from ._errors import CacheError, ClosedError
from ._filling import Filling, excuse_read, excuse_store, removal_of
from ._options import Seconds, duration, names
from ._session import Session
from .v1 import cache_pb2 as pb

T = TypeVar("T")

_FIRST_PAUSE_SECONDS = 0.005
_LONGEST_PAUSE_SECONDS = 0.2
# Long enough for a release to leave before an interrupted program exits.
_HASTY_RELEASE_SECONDS = 0.25


def near_value(session: Session, key: str, codec: Codec[Any]) -> Any:
    """The short way of get_or_compute. UNDECODABLE if no copy has a value."""
    if (copy := session.find_copy(key)) is None:
        return UNDECODABLE
    _tracking.check_not_computing(session, key)
    # Decoded each time, so that callers share no object.
    value = try_decode(codec, key, copy.value)
    if value is not UNDECODABLE and (fill := _tracking.recorder(session)):
        fill.record(key, copy.version)
    return value


class Computation(Generic[T]):
    """One call of get_or_compute."""

    def __init__(
        self,
        filling: Filling[T],
        key: str,
        loader: Callable[[], Awaitable[T]],
        tags: Iterable[str],
        max_staleness: Seconds | None,
    ) -> None:
        self._filling, self._session = filling, filling.session
        self._key = key
        self._loader = loader
        self._tags = names("tags", tags)
        self._max_staleness = duration("max_staleness", max_staleness)
        # Stays None unless the value returned is the cache's fresh one.
        self._version: int | None = None

    async def run(self) -> T:
        _tracking.check_not_computing(self._session, self._key)
        outer = _tracking.begin_read(self._session)
        try:
            read, value = await self._read()
            if read is None or value is UNDECODABLE:
                return await self._fill(read)
            if not read.stale:
                self._version = read.version
            result: T = value
            return result
        finally:
            if outer:
                outer.end_read([(self._key, self._version)])

    async def _read(self) -> tuple[pb.GetResponse | None, Any]:
        """Waits a bounded time for a value, or for the turn to load one.

        Gives the read and its value, which is UNDECODABLE if there is none to
        use. The read is None if nothing can be stored either.
        """
        session = self._session
        source_time, timeout = self._filling.source_time, self._filling.timeout
        give_up = time.monotonic() + session.settings.max_wait
        pause, removed = _FIRST_PAUSE_SECONDS, False
        while True:
            request = session.process().leases.request_for(self._key)
            if self._max_staleness is not None:
                request.max_staleness.CopyFrom(self._max_staleness)
            try:
                if source_time is None:
                    read = await session.call(request, pb.GetResponse, timeout)
                else:
                    read = await _dating.get(session, request, source_time, timeout)
            except CacheError as error:
                excuse_read(self._key, error)
                return None, UNDECODABLE
            if read.lease_granted:
                return read, UNDECODABLE
            if (value := self._filling.decode(self._key, read)) is not UNDECODABLE:
                return read, value
            if read.stale:
                self._max_staleness = None
            elif read.found:
                if removed or await self._error_of(removal_of(self._key, read)):
                    return None, UNDECODABLE
                removed = True
                continue
            left = give_up - time.monotonic()
            if read.fill_failed or left <= 0:
                return read, UNDECODABLE
            if pause == _FIRST_PAUSE_SECONDS and await self._is_read_only(read):
                return read, UNDECODABLE
            await session.process().transport.sleep(
                min(left, random.uniform(pause / 2, pause))
            )
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    async def _is_read_only(self, read: pb.GetResponse) -> bool:
        """A read-only token is never granted a lease, so it must not wait for one.

        Get does not say why it granted none. Releasing a lease that one does
        not hold changes nothing, and is denied only to such a token.
        """
        if not self._session.settings.credentials.has_token:
            return False
        request = pb.ReleaseLeaseRequest(key=self._key, fill_token=read.fill_token)
        return await self._error_of(request) == StatusCode.PERMISSION_DENIED

    async def _fill(self, read: pb.GetResponse | None) -> T:
        if read is None or not read.lease_granted:
            return (await self._load_and_store(read))[0]
        lease = self._session.process().leases.hold(self._key, read.fill_token)
        try:
            value, answered = await self._load_and_store(read)
        except GeneratorExit:  # The task was dropped, and can wait for nothing.
            raise
        except Exception:
            await self._release(read, failed=True)
            raise
        except BaseException:
            # A caller that was cancelled says nothing against the loader.
            await self._release(read, failed=False)
            raise
        finally:
            lease.held = False
        if not answered:
            await self._release(read, failed=True)
        return value

    async def _load_and_store(self, read: pb.GetResponse | None) -> tuple[T, bool]:
        """Also says whether a Set was answered, which ends the lease, stored or not."""
        filling = self._filling
        fill = _tracking.Fill(self._session, (self._key,), filling.source_time)
        value = await fill.run(self._loader)
        # Even in an outage, so that a bad value fails the same way always.
        data = encode_checked(filling.codec, value)
        if read is None or not fill.storable:
            return value, False
        request = filling.set_request(
            self._key, data, self._tags, read.fill_token, fill
        )
        try:
            response = await self._session.call(
                request, pb.SetResponse, filling.timeout
            )
        except CacheError as error:
            excuse_store(request, error)
            return value, False
        if response.outcome == pb.SET_OUTCOME_STORED:
            self._version = response.version
        return value, True

    async def _release(self, read: pb.GetResponse, *, failed: bool) -> None:
        """If this fails, the lease runs out by itself."""
        request = pb.ReleaseLeaseRequest(
            key=self._key, fill_token=read.fill_token, failed=failed
        )
        timeout = self._filling.timeout if failed else _HASTY_RELEASE_SECONDS
        with contextlib.suppress(CacheError, ClosedError):
            await self._session.call(request, pb.ReleaseLeaseResponse, timeout)

    async def _error_of(self, request: Message) -> StatusCode | None:
        try:
            await self._session.call(request, Message, self._filling.timeout)
        except CacheError as error:
            return error.code
        return None
