"""Reads whose fill tokens are dated no later than their source.

The server counts `source_age` back from when it runs a request. So each request
adds a margin for the way there, and a token is good only if the whole round trip,
with any retries, was within that margin.
"""

import contextlib
import time

from google.protobuf.duration_pb2 import Duration

from . import _splitting
from ._errors import CacheError
from ._options import Seconds, duration, seconds
from ._session import Session
from .v1 import cache_pb2 as pb

_FIRST_MARGIN_SECONDS = 0.05


def source_time_of(source_age: Seconds | None) -> float | None:
    """The monotonic time of data that is this old now."""
    if source_age is None:
        return None
    return time.monotonic() - seconds("source_age", source_age)


class _Margin:
    def __init__(self, source_time: float) -> None:
        self._source_time = source_time
        self._seconds = _FIRST_MARGIN_SECONDS
        self._sent_at = 0.0

    def begin(self) -> Duration:
        """The `source_age` of a request that is about to leave."""
        self._sent_at = time.monotonic()
        age = duration("source_age", self._sent_at - self._source_time + self._seconds)
        assert age is not None
        return age

    def sufficed(self) -> bool:
        """If not, the next request gets a larger one."""
        took = time.monotonic() - self._sent_at
        if took <= self._seconds:
            return True
        self._seconds = 2 * took
        return False


async def get(
    session: Session,
    request: pb.GetRequest,
    source_time: float,
    timeout: Seconds | None,
) -> pb.GetResponse:
    deadline, margin = session.deadline(timeout), _Margin(source_time)
    while True:
        caller = await session.caller(deadline)
        request.source_age.CopyFrom(margin.begin())
        read: pb.GetResponse = await caller.call(request, deadline)
        if not read.fill_token or margin.sufficed():
            return read
        if read.lease_granted:
            release = pb.ReleaseLeaseRequest(
                key=request.key, fill_token=read.fill_token
            )
            with contextlib.suppress(CacheError):
                await caller.call(release, deadline)


async def batch_get(
    session: Session,
    request: pb.BatchGetRequest,
    source_time: float | None,
    timeout: Seconds | None,
) -> list[pb.GetResponse]:
    deadline = session.deadline(timeout)
    caller = await session.caller(deadline)
    if source_time is None:
        return await _splitting.batch_get(caller, request, deadline)
    margin = _Margin(source_time)
    request.source_age.CopyFrom(margin.begin())
    reads = await _splitting.batch_get(caller, request, deadline)
    while not margin.sufficed() and (
        late := [i for i, read in enumerate(reads) if read.fill_token]
    ):
        again = pb.BatchGetRequest(
            keys=[request.keys[i] for i in late],
            max_staleness=request.max_staleness,
            source_age=margin.begin(),
        )
        answers = await _splitting.batch_get(caller, again, deadline)
        for i, read in zip(late, answers, strict=True):
            reads[i] = read
    return reads
